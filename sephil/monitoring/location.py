"""Say where along the pathway a change lies, as in "N13 kept, N20 lost"."""

from collections.abc import Sequence

from sephil.core.nerves import LEVELS
from sephil.core.records import Trace
from sephil.monitoring.change import LOST_GAIN
from sephil.monitoring.monitor import TraceMonitor
from sephil.monitoring.states import CALM


def locate(site: Sequence[tuple[Trace, TraceMonitor]], sweeps: int) -> str:
    """`sweeps` have come since the change. Empty if the site has only one level."""
    if len({trace.level for trace, _ in site}) < 2:
        return ""
    ordered = sorted(site, key=lambda pair: LEVELS.index(pair[0].level))
    parts = [f"{trace.peak_names[0]} {_fate(monitor, sweeps)}" for trace, monitor in ordered]
    return ", ".join(dict.fromkeys(parts))


def _fate(monitor: TraceMonitor, sweeps: int) -> str:
    belief, comparison = monitor.belief, monitor.period.comparison
    if belief is None or comparison is None:
        return "not monitored"
    if monitor.state == "ok":
        # A faint level still reads "ok" for a while after it has gone, so it must show itself.
        return "kept" if belief.warning < CALM and comparison.is_kept(sweeps) else "uncertain"
    amplitude_limit, latency_limit = comparison.limits
    if belief.delay / latency_limit > (1 - belief.gain) / amplitude_limit and belief.smaller < 0.5:
        return "delayed"
    return "lost" if min(comparison.mean_gain(sweeps)[0], belief.gain) < LOST_GAIN else "reduced"
