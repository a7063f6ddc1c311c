"""The state machine of a trace. A technical fault covers any of these states with "no data".

acquiring -> ok <-> warning -> alarm -> warning or ok

"ok" must be proved. A trace that shows neither that nor a change is a warning, and "uncertain".
"""

import math
from typing import NamedTuple

from sephil.core.records import EventKind
from sephil.monitoring.change import ChangePosterior
from sephil.monitoring.recent import PROVED
from sephil.results.records import State

# Probabilities. An alarm needs a limit to be probably passed, and surely neared.
ALARM = 0.6
NEAR = 0.8
RECOVERY = 0.03
WARNING = 0.7
CALM = 0.2
LOST = 0.93  # that a control is past its limit
LEAST_HELD_S = 2.0
STILL_PROVED = 1.2  # keeps a trace "ok"; it takes more to become so again, or it would flicker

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


def calls_for_alarm(posterior: ChangePosterior) -> bool:
    return posterior.beyond > ALARM and posterior.near > NEAR


def next_state(
    state: State, posterior: ChangePosterior, may_alarm: bool, held_s: float = math.inf
) -> State:
    """It has been in `state` for `held_s`. It may get worse at once, but not better."""
    if may_alarm and calls_for_alarm(posterior):
        return "alarm"
    if (state != "ok" and held_s < LEAST_HELD_S) or (
        state == "alarm" and posterior.beyond > RECOVERY
    ):
        return state
    most_doubt, least_proof = (WARNING, STILL_PROVED) if state == "ok" else (CALM, PROVED)
    return "ok" if posterior.warning <= most_doubt and posterior.proof >= least_proof else "warning"


def shows_change(posterior: ChangePosterior, did_so: bool) -> bool:
    return posterior.warning > (CALM if did_so else WARNING)
