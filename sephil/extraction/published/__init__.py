"""The published methods: cancellers, averages and wavelet denoising."""
