"""The one account of a case: its parts joined, its corrections applied, and each of its moments.

The terminal's review, the view, the report and the exports only present what this says.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Action, Chunk, Floats, Gap
from sephil.core.response import UNNAMED
from sephil.intake.system import system
from sephil.results.changes import Trend
from sephil.results.moment import Moment
from sephil.results.records import OLD_S, Reading
from sephil.results.summary import Summary
from sephil.storage import corrections
from sephil.storage.corrections import Correction, Stored
from sephil.storage.parts import SEAM, JoinedTables, LostPart
from sephil.storage.recording import Recording
from sephil.storage.rows import states_of

BLOCK_ROWS = 20_000
NOT_RECORDED = "nothing was recorded"
MEASURES = "traces/0/measures"
OUT_OF_ORDER = "{} at {:.1f} ms would not come before {} at {:.1f} ms. Move the other peak first."
GROWTH_S = 1.0  # a file that is being written grows several times within this
SAME_MOMENT = 1.5  # samples, by which an event's reading may be stored after it
STEP_S = 2.0  # a current that lasted less was only a step on the way to another
EDITED = (
    "Somebody has saved another interpretation meanwhile: “{}” "
    "Add to yours what should stay, and save again."
)


class Case(Recording):
    """Any part stands for the whole. `path` and `created` are the first part's."""

    def __init__(self, path: Path, before: bool = False) -> None:
        self._joined = JoinedTables(path, before)
        super().__init__(self._joined.parts[0].path, self._joined)
        self.created = self._joined.parts[0].root["created"]
        self._trends: dict[int, tuple[int, Trend]] = {}  # each with the rows that it has read

    @property
    def paths(self) -> list[Path]:
        return [part.path for part in self._joined.parts]

    @property
    def last_created(self) -> str:
        return str(self._joined.parts[-1].root["created"])

    @property
    def case_id(self) -> str:
        return self._joined.identities[-1].case_id

    @property
    def lost_parts(self) -> list[LostPart]:
        return self._joined.lost

    @property
    def next_part(self) -> int:
        return max([self._joined.identities[-1].part, *(lost.part for lost in self.lost_parts)]) + 1

    def first_readings_after_lost_parts(self, trace: int) -> list[Reading]:
        table = f"traces/{trace}/estimates"
        parts = self._joined.parts
        readings = []
        row = 0
        for at, part in enumerate(parts):
            if self._joined.follows_lost_part(at) and part.lengths[table]:
                readings += self.readings(trace, row, row + 1)
            row += part.lengths[table]
        return readings

    @property
    def is_monitored(self) -> bool:
        """False for one estimate from all of a file's sweeps."""
        return bool(self.table(MEASURES, -1)["monitored"].all())

    @property
    def has_writer(self) -> bool:
        """Whether a run still has it open, even one that is suspended."""
        if self.ended:
            return False
        with suppress(OSError), self.paths[-1].open("rb", buffering=0) as file:
            return system.is_marked_as_written(file)
        return False

    def is_growing(self) -> bool:
        """Whether another program is still writing it. It may take a second to tell."""
        before = self.samples, self.rows(MEASURES)
        if not self.ended and time.time() - self.paths[-1].stat().st_mtime < GROWTH_S:
            time.sleep(GROWTH_S)
            self.refresh()
        return before != (self.samples, self.rows(MEASURES))

    @property
    def duration_s(self) -> float:
        """Outages included."""
        return max(self.time_at(self.samples), 1.0)

    def time_at(self, sample: int) -> float:
        """Lost samples take up no rows, so the time is taken up at the last reading before."""
        count = self.rows_until(MEASURES, sample)
        rows = self.table(MEASURES, max(count - 1, 0), max(count, 1))
        lost_s = (self.times_of(rows) - rows["sample"] / self.rate_hz).sum()
        return float(sample / self.rate_hz + lost_s)

    def sample_at(self, time_s: float) -> int:
        """How many had come by then, that moment's own included. So it has an event's reading."""
        count = self.rows_until(MEASURES, time_s, "time_s")
        sample = 0
        since_s = 0.0
        before = self.table(MEASURES, max(count - 1, 0), count)
        after = self.table(MEASURES, count, count + 1)
        if len(before):
            sample = int(before["sample"][0])
            since_s = self.times_of(before).item()
        most = int(after["sample"][0]) if len(after) else self.samples
        return min(max(sample + round((time_s - since_s) * self.rate_hz) + 1, 0), most)

    def times_of(self, rows: NDArray[Any]) -> Floats:
        """A table without a time of its own takes it from the stored estimates."""
        if "time_s" in (rows.dtype.names or ()):
            return np.asarray(rows["time_s"])
        table = "traces/0/estimates"
        known = [(0, 0.0)]
        for block in self.blocks(table):
            known += block[["sample", "time_s"]].tolist()
        samples, times_s = np.transpose(known)
        lost_s = (times_s - samples / self.rate_hz)[
            np.searchsorted(samples, rows["sample"], "right") - 1
        ]
        return np.asarray(rows["sample"] / self.rate_hz + lost_s)

    def currents(self) -> list[tuple[float, float]]:
        """The time from which each current was given, and its mA, as far as sephil set it."""
        found: list[tuple[int, float]] = []
        for sample, action in self.actions:
            if action.current_ma > 0 and not (found and found[-1][1] == action.current_ma):
                is_step = found and sample - found[-1][0] < STEP_S * self.rate_hz
                if is_step and action.kind == "current step" and len(found) > 1:
                    found.pop()
                found.append((sample, action.current_ma))
        return [(self.time_at(sample), current_ma) for sample, current_ma in found]

    def summary(self) -> Summary:
        """The corrected results at the end."""
        summary = super().summary()
        self._as_shown(summary, self.edits().corrections, is_final=True)
        return summary

    def at(self, time_s: float | None, edits: list[Correction] | None = None) -> Moment:
        """The corrected results as they were shown then. None is the end."""
        moment = Moment(self.stream, self.traces, self.onsets)
        self.fill(moment, time_s, self.edits().corrections if edits is None else edits)
        return moment

    def fill(
        self, moment: Moment, time_s: float | None, edits: list[Correction], is_live: bool = False
    ) -> None:
        """A live case gives its newest readings. One estimate has no moment but its end."""
        traces = range(len(self.traces))
        if time_s is None or not self.is_monitored:
            sample = self.samples
            until_s = math.inf
            # A second try is for readings that were caught half written.
            readings = (self.newest() or self.newest()) if is_live else []
            readings = readings or [reading for at in traces for reading in self.readings(at, -1)]
            moment.time_s = max([self.time_at(sample), *(reading.time_s for reading in readings)])
        else:
            sample = self.sample_at(time_s)
            until_s = time_s + SAME_MOMENT / self.rate_hz
            readings = [self.reading_at(at, time_s) for at in traces]
            moment.time_s = time_s
        moment.add(event for event in self.events if event.time_s <= until_s)
        moment.add(baseline for at in traces for baseline in self.baselines(at, sample))
        moment.add([*readings, *self.quality_at(sample)])
        moment.samples = sample
        moment.stimulator = self.stimulator_at(sample)
        moment.faults = self._faults_at(sample, moment)
        moment.lost_parts = list(map(str, self.lost_parts))
        self._as_shown(moment, edits, is_final=sample >= self.samples and not is_live)

    def reading_at(self, at: int, time_s: float) -> Reading:
        """The last that was stored by then; without data, if that time lies in a break."""
        until_s = time_s + SAME_MOMENT / self.rate_hz
        count = self.rows_until(f"traces/{at}/estimates", until_s, "time_s")
        none_yet = Reading(sample=0, trace=at, estimate=self.traces[at].no_estimate())
        reading = self.readings(at, count - 1, count)[0] if count else none_yet
        table = f"traces/{at}/measures"
        count = self.rows_until(table, until_s, "time_s")
        around_s = [0.0] if not count else []
        around_s += self.table(table, max(count - 1, 0), count + 1)["time_s"].tolist()
        if around_s[-1] - around_s[0] <= OLD_S or time_s <= around_s[0]:
            return reading
        reading = replace(reading, state="no data", uncertain=False, age_s=math.nan)
        return replace(reading, detail=NOT_RECORDED, fault=NOT_RECORDED)

    def trend(self, at: int) -> Trend:
        """Each row of measures is read only once."""
        read, trend = self._trends.get(at, (0, Trend()))
        while len(rows := self.table(f"traces/{at}/measures", read, read + BLOCK_ROWS)):
            changes = rows[["time_s", "amplitude_change", "latency_change"]].tolist()
            for (time_s, amplitude, latency), state in zip(changes, states_of(rows).tolist()):
                trend.add(time_s, amplitude, latency, state)
            read += len(rows)
        self._trends[at] = read, trend
        return trend

    def waterfall(self, at: int, most: int) -> list[Reading]:
        """Evenly spread. The step is a power of two, so that the rows stay as the case goes on."""
        count = self.rows(f"traces/{at}/estimates")
        step = 2 ** math.ceil(math.log2(max(count / most, 1)))
        return [self.readings(at, row, row + 1)[0] for row in range(step - 1, count, step)]

    def chunks(self, size: int) -> Iterator[Chunk]:
        """Of each part in turn, with a gap where time has passed between two."""
        joined = self._joined
        for at, (tables, start) in enumerate(zip(joined.parts, joined.starts)):
            part = Recording(tables.path, tables)
            gap = None
            if joined.is_seam(at):
                break_s = part.resumed_s - self.time_at(start - 1)
                gap = Gap(SEAM.decode(), round(break_s * self.rate_hz) if break_s > 0 else -1)
            for chunk in part.chunks(size):
                markers = tuple(replace(m, sample=m.sample + start) for m in chunk.markers)
                yield replace(chunk, markers=markers, gap=gap or chunk.gap)
                gap = None
            pauses = [each.kind for _, each in part.actions if each.kind in ("pause", "resume")]
            if pauses[-1:] == ["pause"] and joined.starts[at + 1 :] and self._is_resumed(at + 1):
                yield Chunk(self.stream.no_samples(), actions=(Action("resume"),))

    def resumed_parts(self) -> list[tuple[Path, int, float]]:
        """Those that follow another and began with --resume: each one's first sample and time."""
        parts = self._joined.parts
        starts = self._joined.starts
        return [
            (parts[at].path, starts[at], float(parts[at].root["resumed_s"]))
            for at in range(1, len(parts))
            if self._is_resumed(at)
        ]

    def _is_resumed(self, at: int) -> bool:
        return "resumed_s" in self._joined.parts[at].root

    def _faults_at(self, sample: int, moment: Moment) -> list[str]:
        """Each run has its own. Before version 5, only a lost stimulator is known to last."""
        began = max(
            (event.sample for event in moment.events if event.kind == "continued"), default=0
        )
        if logged := self.last_action("lasting faults", began + bool(began), sample):
            return logged.text.splitlines()
        return ["the stimulator was lost"] if moment.stimulator.state == "lost" else []

    def _as_shown(self, summary: Summary, edits: list[Correction], is_final: bool) -> None:
        """Correct its records, and allow for their age."""
        corrections.apply(summary, edits, is_final)
        if self.is_monitored:
            summary.allow_for_lag(summary.samples)

    def edits(self) -> Stored:
        """Those of every part. What was once a part's final estimate is now one moment of many."""
        found = dict[tuple[object, ...], Correction]()
        interpretation = ""
        for part in self._joined.parts:
            stored = corrections.load(part.path, part.root["created"], self.traces)
            for each in stored.corrections:
                if each.time_s is None and part is not self._joined.parts[-1]:
                    last = part.read(f"traces/{self.trace_of(each)}/estimates", -1)
                    each = msgspec.structs.replace(each, time_s=float(self.times_of(last).sum()))
                found[each.place] = each
            interpretation = stored.interpretation or interpretation
        return Stored(self.last_created, list(found.values()), interpretation)

    def correct(self, correction: Correction, is_manual: bool) -> Correction | None:
        """Save it in place of any other of that peak, which is returned.

        Without `is_manual`, only take that one away.
        """
        at = self.trace_of(correction)
        with corrections.locked(self.paths[0]):
            edits = self.edits()
            others = [each for each in edits.corrections if each.place != correction.place]
            before = next(
                (correction for correction in edits.corrections if correction not in others), None
            )
            if is_manual or before:
                changed = others + ([correction] if is_manual else [])
                self._require_order(at, correction, changed)
                self._save(msgspec.structs.replace(edits, corrections=changed))
        return before

    def interpret(self, text: str, before: str) -> None:
        """`before` is the text that this one is to replace."""
        text = text.strip().encode(errors="replace").decode()
        with corrections.locked(self.paths[0]):
            edits = self.edits()
            if edits.interpretation not in (before, text):
                raise InputError(EDITED.format(edits.interpretation))
            self._save(msgspec.structs.replace(edits, interpretation=text))

    def _save(self, edits: Stored) -> None:
        """All go beside the last part."""
        corrections.save(self.paths[-1], edits)
        for path in self.paths[:-1]:
            corrections.path_of(path).unlink(missing_ok=True)

    def trace_of(self, correction: Correction) -> int:
        for at, trace in enumerate(self.traces):
            if corrections.fits(correction, trace):
                return at
        raise InputError("That peak does not fit the recording's traces and windows.")

    def _require_order(self, at: int, correction: Correction, edits: list[Correction]) -> None:
        summary = self.at(None if correction.baseline else correction.time_s, edits)
        of_baseline = [
            b.estimate for b in summary.baselines_of(at) if b.time_s == correction.time_s
        ]
        estimate = of_baseline[0] if correction.baseline and of_baseline else summary.estimates[at]
        if estimate.latency_ms >= estimate.second_peak_ms:
            first, second = self.traces[at].peak_names[:2]
            second = "the swing after it" if second == UNNAMED else second
            raise InputError(
                OUT_OF_ORDER.format(first, estimate.latency_ms, second, estimate.second_peak_ms)
            )
        for one, later in pairwise(peak for peak in estimate.peaks if peak.found):
            if one.latency_ms >= later.latency_ms:
                raise InputError(
                    OUT_OF_ORDER.format(one.name, one.latency_ms, later.name, later.latency_ms)
                )
