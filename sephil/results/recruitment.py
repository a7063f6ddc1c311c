"""What a search for the current has found."""

import math
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from sephil.results.groups import columns_of
from sephil.results.records import GroupEstimate


@dataclass(frozen=True, kw_only=True)
class Recruitment:
    """How one site's most peripheral trace grows with the current.

    Attributes
    ----------
    threshold_ma : float
        The current that gives a tenth of the full response.
    plateau_ma : float
        The current to use. It is NaN if none was found, and `reason` then says why.
    table : dict of arrays
        A row for each current: `current_ma`, `sweeps`, and its `gain` against the full response.
    """

    site: str
    channel: str
    threshold_ma: float = math.nan
    plateau_ma: float = math.nan
    reason: str = ""
    groups: list[GroupEstimate] = field(default_factory=list, repr=False)

    @property
    def table(self) -> dict[str, NDArray[Any]]:
        rows = [
            {"current_ma": float(group.group), "sweeps": group.estimate.sweeps}
            | {"gain": group.gain, "gain_error": group.gain_error}
            | {"amplitude_uv": group.estimate.amplitude_uv, "latency_ms": group.estimate.latency_ms}
            for group in self.groups
        ]
        return columns_of(rows)

    @property
    def text(self) -> str:
        if math.isnan(self.plateau_ma):
            return f"{self.site}: no current was found, since {self.reason}"
        used = f"{self.plateau_ma:g} mA gives the full response in {self.channel}"
        return f"{self.site}: {used}, which begins at {self.threshold_ma:.1f} mA"

    def plot(self, figure: Any = None) -> Any:
        """A figure of the responses over each other, and of their gains."""
        from sephil.results.group_drawing import draw_groups

        figure = draw_groups(self.groups, f"{self.site} {self.channel}", figure)
        if not math.isnan(self.plateau_ma):
            figure.axes[-1].axvline(self.plateau_ma, color="0.5", ls="--", lw=0.8)
        return figure
