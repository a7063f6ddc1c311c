"""Stimulators. A driver sends one stimulus at a time, so that none outlives the program."""

import math

from sephil.core.pulses import Pulse


class Driver:
    """As it stands, one that runs by itself, so that sephil only listens.

    Current and width are NaN where sephil does not set them; else they are what the device really
    gives. A lost device raises OSError.
    """

    external = True
    own_clock = False  # whether it fires without being told to, as the simulated one may
    answers = True  # whether it can show that it has carried out a command
    gives_pairs = False
    current_ma = most_ma = width_ms = math.nan

    def require_ready(self) -> None:
        """Raises OSError if a pulse that is sent now might have to wait."""

    def fire(self, site: int) -> None:
        """One pulse at site 0, 1 and so on, as it is set."""

    def as_given(self, pulse: Pulse) -> Pulse:
        """With the times that the device would really give it."""
        return pulse

    def give(self, site: int, pulse: Pulse) -> None:
        """One that has been held against the limits, and against what the device can do."""
        self.fire(site)

    def pause(self, paused: bool) -> None:
        """Matters to a stimulator with its own clock; the others are simply not fired."""

    def set_current(self, current_ma: float) -> None:
        """Only called where `current_ma` is a number, and never beyond `most_ma`."""

    def close(self) -> None:
        """Leave every output at rest."""
