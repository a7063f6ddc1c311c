"""Stimulators. A driver sends single pulses only, so that none outlives the program."""

from typing import Protocol


class Stimulator(Protocol):
    def fire(self, site: int) -> None:
        """One pulse at site 0, 1 and so on. Raises OSError if the device is lost."""

    def pause(self, paused: bool) -> None:
        """Matters to a stimulator with its own clock; the others are simply not fired."""

    def close(self) -> None: ...


class External:
    """It runs by itself, and sephil only listens."""

    def fire(self, site: int) -> None:
        pass

    def pause(self, paused: bool) -> None:
        pass

    def close(self) -> None:
        pass
