"""A laboratory's own normal limits. sephil has none of its own."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from sephil.core.errors import InputError, require_choice

MEASURES = ("latency_ms", "amplitude_uv", "side_difference_ms")


@dataclass(frozen=True)
class NormalLimit:
    """One [[settings.normal_limits]] of a profile, for a peak or an interval such as "N13-N20".

    With `per_cm`, each limit is a line: that much is added for every cm of the subject's height.
    """

    name: str
    measure: str = "latency_ms"
    least: float | None = None
    most: float | None = None
    per_cm: float = 0.0

    def __post_init__(self) -> None:
        require_choice("measure", self.measure, MEASURES)
        given = [each for each in (self.least, self.most) if each is not None]
        if (
            not given
            or given != sorted(given)
            or not all(map(math.isfinite, [*given, self.per_cm]))
        ):
            raise InputError(
                f"The normal limit of {self.name} needs a number as least, as most, or as both "
                "with least the smaller."
            )


class Norms(NamedTuple):
    limits: tuple[NormalLimit, ...] = ()
    height_cm: float | None = None
