"""Stimulators. A driver sends single pulses only, so that none outlives the program."""

import math


class Stimulator:
    """As it stands, one that runs by itself, so that sephil only listens.

    Current and width are NaN where sephil does not set them; else they are what the device really
    gives. A lost device raises OSError.
    """

    external = True
    own_clock = False  # whether it fires without being told to, as the simulated one does
    answers = True  # whether it can show that it has carried out a command
    current_ma = most_ma = width_ms = math.nan

    def require_ready(self) -> None:
        """Raises OSError if a pulse that is sent now might have to wait."""

    def fire(self, site: int) -> None:
        """One pulse at site 0, 1 and so on."""

    def pause(self, paused: bool) -> None:
        """Matters to a stimulator with its own clock; the others are simply not fired."""

    def set_current(self, current_ma: float) -> None:
        """Only called where `current_ma` is a number, and never beyond `most_ma`."""

    def close(self) -> None:
        """Leave every output at rest."""
