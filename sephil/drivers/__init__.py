"""Amplifiers and stimulators, each behind one small protocol."""
