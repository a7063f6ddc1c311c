"""The default method: a noise model of all leads, and a posterior over the waveform."""
