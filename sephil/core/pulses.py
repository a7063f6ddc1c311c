"""One stimulus as a script asks for it, and what any stimulator must be able to do."""

from dataclasses import KW_ONLY, dataclass
from typing import Protocol


@dataclass(frozen=True)
class Pulse:
    """One stimulus.

    Attributes
    ----------
    current_ma : float or None
        None where the current is set on the stimulator itself.
    site : str, optional
        The site's name, which is needed if there are several.
    width_ms : float, optional
        By default that of the profile, or 0.3 ms.
    second_ms : float, optional
        The time to a second pulse of the same current and width, which the device gives.
    label : str, optional
        It is recorded with the stimulus, and names its group.

    Examples
    --------
    >>> sephil.Pulse(12, second_ms=30, label="30 ms").second_ms
    30
    """

    current_ma: float | None
    _: KW_ONLY
    site: str | None = None
    width_ms: float | None = None
    second_ms: float | None = None
    label: str | None = None


class Stimulator(Protocol):
    """What `connect` needs of a stimulator of your own.

    Attributes
    ----------
    most_ma : float
        The highest current that it can give; NaN if the current is set on the device itself.

    Examples
    --------
    >>> class Printer:
    ...     most_ma = 30.0
    ...     def fire(self, pulse):
    ...         print(pulse.current_ma)
    ...     def close(self):
    ...         pass
    >>> Printer().fire(sephil.Pulse(5))
    5
    """

    most_ma: float

    def fire(self, pulse: Pulse) -> None:
        """Give this one stimulus now, or raise an error. Its site and width are filled in."""

    def close(self) -> None:
        """Leave every output at rest."""
