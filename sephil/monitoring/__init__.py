"""Baselines, the test for change, and the events that follow from it."""
