"""The threads, clocks and processes around the pipeline."""
