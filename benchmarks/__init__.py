"""Measurements too slow or too machine-bound for tests. Run one as `python -m benchmarks.NAME`."""
