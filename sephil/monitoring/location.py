"""Where a change lies: along one pathway, as in "N13 kept, N20 lost", or at every site at once."""

from collections.abc import Iterable, Sequence

from sephil.monitoring.monitor import TraceMonitor
from sephil.results.estimate import Trace

SYSTEMIC = (
    "every site has changed: likely systemic (anaesthesia, temperature, pressure), "
    "though a lesion that affects all of them looks the same"
)


def locate(site: Sequence[tuple[Trace, TraceMonitor]], sweeps: int) -> str:
    """`sweeps` have come since the change. Empty if the site has only one level."""
    if len({trace.level for trace, _ in site}) < 2:
        return ""
    ordered = sorted(site, key=lambda pair: pair[0].order)
    parts = [
        f"{trace.peak_names[0]} {monitor.classify_change(sweeps)}" for trace, monitor in ordered
    ]
    return ", ".join(dict.fromkeys(parts))


def all_sites_changed(traces: Iterable[tuple[Trace, bool]]) -> bool:
    """Each trace comes with whether it has a change that has no other known cause."""
    changed: dict[str, bool] = {}
    for trace, has_changed in traces:
        if not trace.control:
            changed[trace.site] = changed.get(trace.site, False) or has_changed
    return len(changed) > 1 and all(changed.values())
