"""A subject, a stimulator and an amplifier that stand in for hardware."""
