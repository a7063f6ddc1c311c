"""The answers to the page's questions. None of them can reach the run or change the recording."""

import threading
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import msgspec

from sephil.core.errors import InputError
from sephil.results.lateness import OLD_S
from sephil.results.summary import Summary
from sephil.storage import corrections
from sephil.storage.case import Case
from sephil.ui import words
from sephil.ui.moments import moment_within
from sephil.ui.view import panels
from sephil.ui.view.course import Course
from sephil.ui.view.following import Follower
from sephil.ui.view.panels import Json, curve

if TYPE_CHECKING:  # they take a second to load, for which the first picture need not wait
    from sephil.ui.view.scalp import Scalp

MOST_EVENTS = 5000  # of kinds other than alarms and notes


class Question(msgspec.Struct):
    at: Annotated[float, msgspec.Meta(ge=0, le=1e9)] | None = None  # in seconds; None is now
    trace: int = 0
    known: str = ""  # the `version` of the panels that the page has
    text: str = ""  # a time, as it was typed


class Move(msgspec.Struct, forbid_unknown_fields=True):
    trace: int
    peak: str
    time_s: float
    baseline: bool
    latency_ms: float | None
    manual: bool


class Interpretation(msgspec.Struct, forbid_unknown_fields=True):
    text: str


class Answers:
    """The slow ones take turns among themselves, so that the state never waits for them."""

    QUICK, SLOW = ("layout", "state", "events", "moment"), ("replicates", "course", "cap", "scalp")

    def __init__(self, case: Case, negative_up: bool) -> None:
        self._case, self._negative_up = case, negative_up
        self._follower = Follower(case)
        self._following, self._cutting = threading.Lock(), threading.Lock()
        self._courses: dict[int, Course] = {}

    def to(self, name: str, question: Question) -> Any:
        with self._following if name in self.QUICK else self._cutting:
            return getattr(self, name)(question)

    def to_move(self, move: Move) -> Json:
        with self._following:
            return self._correct(move)

    def to_interpretation(self, typed: Interpretation) -> Json:
        with self._following:
            self._case.interpret(typed.text)
        return {"saved": self._saved_in}

    def moment(self, question: Question) -> Json:
        return {"time_s": moment_within(question.text, self._case)}

    def layout(self, question: Question) -> Json:
        return panels.layout(self._case) | {"negative_up": self._negative_up}

    def state(self, question: Question) -> Json:
        """The alarms are the present ones, whichever moment is asked for."""
        follower, stream = self._follower, self._case.stream
        follower.refresh()
        now = follower.at(None)
        shown = now if question.at is None else follower.at(question.at)
        now_s, shown_s = (max(float(r.time_s) for r in each.readings) for each in (now, shown))
        behind_s = (self._case.samples - max(r.sample for r in now.readings)) / stream.rate_hz
        if question.at is not None:  # between two parts, the last reading may be long before
            shown_s = question.at if abs(question.at - shown_s) > OLD_S else shown_s
        times_s = *(each.time_s for each in shown.readings), len(shown.all_baselines)
        states = tuple((each.state, each.detail, each.estimate.sweeps) for each in shown.readings)
        version = str(hash((times_s, states, tuple(follower.corrections))))
        return {
            "status": follower.status,
            "now_s": now_s,
            "behind_s": behind_s if behind_s > OLD_S else 0,
            "now": words.moment(stream, now_s),
            "shown": words.moment(stream, shown_s),
            "alarms": panels.alarms(now),
            "cautions": panels.cautions(now)
            + [f"{each.site}: {each.text}" for each in now.phase_reversals]
            + [str(each) for each in (follower.trouble, *self._case.lost_parts) if each],
            "events": len(now.events),
            "corrections": [words.correction(each, stream) for each in follower.corrections],
            "interpretation": follower.interpretation,
            "version": version,
            "panels": None if version == question.known else panels.panels(shown),
        }

    def events(self, question: Question) -> list[Json]:
        names, events = [each.name for each in self._case.traces], self._case.events
        return [
            {"time_s": each.time_s, "kind": each.kind}
            | {"line": words.event_line(each, self._case.stream)}
            | {"trace": names.index(f"{each.site} {each.channel}") if each.site else None}
            for number, each in enumerate(events)
            if each.kind in ("alarm", "note") or len(events) - number <= MOST_EVENTS
        ]

    def replicates(self, question: Question) -> list[list[float]]:
        from sephil.ui.replicates import replicates

        reading = self._summary(question.at).readings[self._checked(question.trace)]
        return list(
            map(curve, replicates(self._case, reading.trace, reading.sample, reading.estimate))
        )

    def course(self, question: Question) -> Json:
        if (at := self._checked(question.trace)) not in self._courses:
            self._courses[at] = Course(self._case, at)
        firsts = self._summary(None).baselines_of(at)[:1]
        baseline = curve(firsts[0].estimate.waveform_uv) if firsts else None
        return self._courses[at].as_json() | {"baseline": baseline}

    def cap(self, question: Question) -> Json | None:
        return self._scalp.layout()

    def scalp(self, question: Question) -> Json:
        reading = self._summary(question.at).readings[self._checked(question.trace)]
        return self._scalp.averages(reading.trace, reading.sample, reading.estimate.sweeps)

    def _correct(self, move: Move) -> Json:
        """The final estimate's is saved as such, so that the terminal shares it."""
        trace = self._case.traces[self._checked(move.trace)]
        now = self._follower.at(None)
        if move.baseline:
            times_s = [each.time_s for each in now.baselines_of(move.trace)]
        else:
            times_s = [self._follower.at(move.time_s).readings[move.trace].time_s]
        if move.time_s not in times_s:
            raise InputError(
                "That estimate is not in the recording. Go to a moment, and try again."
            )
        is_final = self._case.ended and move.time_s == now.readings[move.trace].time_s
        time_s = None if is_final and not move.baseline else move.time_s
        correction = corrections.Correction(
            trace.site, trace.channel, move.peak, move.latency_ms, time_s, move.baseline
        )
        before = self._case.correct(correction, move.manual)
        back = {"latency_ms": before and before.latency_ms, "manual": before is not None}
        is_saved = move.manual or before is not None
        return {"saved": self._saved_in * is_saved, "undo": msgspec.structs.replace(move, **back)}

    @property
    def _saved_in(self) -> str:
        return corrections.path_of(self._case.paths[-1]).name

    @cached_property
    def _scalp(self) -> "Scalp":
        from sephil.ui.view.scalp import Scalp

        return Scalp(self._case)

    def _summary(self, time_s: float | None) -> Summary:
        with self._following:
            return self._follower.at(time_s)

    def _checked(self, at: int) -> int:
        if not 0 <= at < len(self._case.traces):
            raise InputError(f"There is no trace {at}.")
        return at
