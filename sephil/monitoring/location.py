"""Say where along the pathway a change lies, as in "N13 kept, N20 lost"."""

from collections.abc import Sequence

from sephil.monitoring.monitor import TraceMonitor
from sephil.results.estimate import Trace


def locate(site: Sequence[tuple[Trace, TraceMonitor]], sweeps: int) -> str:
    """`sweeps` have come since the change. Empty if the site has only one level."""
    if len({trace.level for trace, _ in site}) < 2:
        return ""
    ordered = sorted(site, key=lambda pair: pair[0].order)
    parts = [f"{trace.peak_names[0]} {monitor.fate(sweeps)}" for trace, monitor in ordered]
    return ", ".join(dict.fromkeys(parts))
