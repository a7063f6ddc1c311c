"""Mark a change that every stimulation site shows at once."""

from collections.abc import Iterable

from sephil.core.records import State, Trace

TEXT = (
    "every site has changed: likely systemic (anaesthesia, temperature, pressure), "
    "though a lesion that affects all of them looks the same"
)


def all_sites_changed(states: Iterable[tuple[Trace, State]]) -> bool:
    changed: dict[str, bool] = {}
    for trace, state in states:
        if not trace.control:
            changed[trace.site] = changed.get(trace.site, False) or state in ("warning", "alarm")
    return len(changed) > 1 and all(changed.values())
