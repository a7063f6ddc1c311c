"""Samples in, records out: no thread, clock or I/O, and the same result under any chunking."""

from sephil.pipeline.stream import Pipeline

__all__ = ["Pipeline"]
