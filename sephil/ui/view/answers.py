"""The answers to the page's questions. None of them can reach the run or change the recording."""

import threading
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any

import msgspec

from sephil.core.errors import InputError
from sephil.results.moment import Moment
from sephil.results.records import OLD_S
from sephil.storage import corrections
from sephil.storage.case import Case
from sephil.storage.following import Follower
from sephil.ui import words
from sephil.ui.planning import moment_within
from sephil.ui.view import panels
from sephil.ui.view.panels import Json, curve

if TYPE_CHECKING:  # they take a second to load, for which the first picture need not wait
    from sephil.ui.view.panels import Scalp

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
    before: str  # the text that was being edited


class Answers:
    """The slow ones take turns among themselves, so that the state never waits for them."""

    QUICK = "layout", "state", "readout", "events", "moment"
    SLOW = "replicates", "course", "cap", "scalp"

    def __init__(self, case: Case, negative_up: bool) -> None:
        self._case = case
        self._negative_up = negative_up
        self._follower = Follower(case, partial(Moment, case.stream, case.traces, case.onsets))
        self._following = threading.Lock()
        self._cutting = threading.Lock()

    def to(self, name: str, question: Question) -> Any:
        with self._following if name in self.QUICK else self._cutting:
            return getattr(self, name)(question)

    def to_move(self, move: Move) -> Json:
        with self._following:
            return self._correct(move)

    def to_interpretation(self, typed: Interpretation) -> Json:
        with self._following:
            self._case.interpret(typed.text, typed.before)
        return {"saved": self._saved_in}

    def moment(self, question: Question) -> Json:
        return {"time_s": moment_within(question.text, self._case)}

    def layout(self, question: Question) -> Json:
        return panels.layout(self._case) | {"negative_up": self._negative_up}

    def state(self, question: Question) -> Json:
        """Beside a past moment's banners stand the urgent ones of a present that goes on."""
        follower = self._follower
        stream = self._case.stream
        follower.refresh()
        now = follower.at(None)
        shown = follower.at(question.at)
        edits = follower.edits
        behind_s = (now.samples - max(reading.sample for reading in now.readings)) / stream.rate_hz
        readings = tuple(
            (r.time_s, r.shown_state, r.detail, r.estimate.sweeps) for r in shown.readings
        )
        version = str(hash((readings, len(shown.all_baselines), tuple(edits.corrections))))
        present = panels.banners_of(now) if shown is not now and follower.status != "ended" else []
        return {
            "status": follower.status,
            "monitored": all(reading.monitored for reading in now.readings),
            "now_s": now.time_s,
            "behind_s": behind_s if behind_s > OLD_S else 0,
            "now": words.moment(stream, now.time_s),
            "shown": words.moment(stream, shown.time_s),
            "date": stream.time_of_day(shown.time_s)[:10],
            "banners": panels.banners_of(shown),
            "present": [each["line"] for each in present if each["urgent"]],
            "trouble": follower.trouble,
            "events": len(now.events),
            "corrections": [
                {"line": words.correction(correction, stream), "time_s": correction.time_s}
                | {"trace": self._case.trace_of(correction)}
                for correction in edits.corrections
            ],
            "interpretation": edits.interpretation,
            "version": version,
            "panels": None if version == question.known else panels.panels(shown),
        }

    def readout(self, question: Question) -> Json:
        time_s = min(question.at or 0, self._case.duration_s)
        reading = self._case.reading_at(self._checked(question.trace), time_s)
        return panels.readout(self._case.stream, reading, time_s)

    def events(self, question: Question) -> list[Json]:
        names = [trace.name for trace in self._case.traces]
        events = self._case.events
        return [
            {"number": number, "time_s": each.time_s, "kind": each.kind}
            | {"line": words.event_line(each, self._case.stream)}
            | {"trace": names.index(f"{each.site} {each.channel}") if each.site else None}
            for number, each in enumerate(events)
            if each.kind in ("alarm", "note") or len(events) - number <= MOST_EVENTS
        ]

    def replicates(self, question: Question) -> list[list[float]]:
        from sephil.ui.grid import replicates

        reading = self._summary(question.at).readings[self._checked(question.trace)]
        return list(
            map(curve, replicates(self._case, reading.trace, reading.sample, reading.estimate))
        )

    def course(self, question: Question) -> Json:
        return panels.course(self._case, self._checked(question.trace))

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
        from sephil.ui.view.panels import Scalp

        return Scalp(self._case)

    def _summary(self, time_s: float | None) -> Moment:
        with self._following:
            return self._follower.at(time_s)

    def _checked(self, at: int) -> int:
        if not 0 <= at < len(self._case.traces):
            raise InputError(f"There is no trace {at}.")
        return at
