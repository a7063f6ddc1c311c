"""Mark a change that every stimulation site shows at once."""

from collections.abc import Iterable

from sephil.results.estimate import Trace

TEXT = (
    "every site has changed: likely systemic (anaesthesia, temperature, pressure), "
    "though a lesion that affects all of them looks the same"
)


def all_sites_changed(traces: Iterable[tuple[Trace, bool]]) -> bool:
    """Each trace comes with whether it has a change that has no other known cause."""
    changed: dict[str, bool] = {}
    for trace, has_changed in traces:
        if not trace.control:
            changed[trace.site] = changed.get(trace.site, False) or has_changed
    return len(changed) > 1 and all(changed.values())
