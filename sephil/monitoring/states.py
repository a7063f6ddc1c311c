"""The state machine of a trace. A technical fault covers any of these states with "no data".

acquiring -> ok <-> warning -> alarm -> warning or ok
"""

from typing import NamedTuple

from sephil.core.records import EventKind, State
from sephil.monitoring.change import Belief

# Probabilities. An alarm needs a limit to be probably passed, and surely neared.
ALARM, NEAR = 0.6, 0.8
RECOVERY = 0.03
WARNING = 0.7
CALM = 0.2
LOST = 0.93  # that a control is past its limit

EVENTS: dict[tuple[State, State], EventKind] = {
    ("ok", "warning"): "warning",
    ("ok", "alarm"): "alarm",
    ("warning", "alarm"): "alarm",
    ("warning", "ok"): "normal",
    ("alarm", "warning"): "recovery",
    ("alarm", "ok"): "recovery",
}


class Finding(NamedTuple):
    """An event, before the pipeline has given it a time and a trace."""

    kind: EventKind
    text: str
    changed_sweeps: int = 0  # if it tells of a change: how many have come since that


def next_state(state: State, belief: Belief, may_alarm: bool) -> State:
    if may_alarm and belief.beyond > ALARM and belief.near > NEAR:
        return "alarm"
    if state == "alarm" and belief.beyond > RECOVERY:
        return "alarm"
    return "warning" if belief.warning > (WARNING if state == "ok" else CALM) else "ok"
