"""The one account of a case: its parts joined, its corrections applied, and each of its moments.

The terminal's review, the view, the report and the exports only present what this says.
"""

import math
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Floats
from sephil.core.response import UNNAMED
from sephil.results.lateness import OLD_S
from sephil.results.records import Reading
from sephil.results.summary import Summary
from sephil.storage import corrections
from sephil.storage.corrections import Correction, Stored
from sephil.storage.identity import LostPart
from sephil.storage.parts import JoinedTables
from sephil.storage.recording import Recording

NOT_RECORDED = "nothing was recorded"
MEASURES = "traces/0/measures"
OUT_OF_ORDER = "{} at {:.1f} ms would not come before {} at {:.1f} ms. Move the other peak first."
GROWTH_S = 1.0  # a file that is being written grows several times within this
Shown = TypeVar("Shown", bound=Summary)


class Case(Recording):
    """Any part stands for the whole. `path` and `created` are the first part's."""

    def __init__(self, path: Path, before: bool = False) -> None:
        self._joined = JoinedTables(path, before)
        super().__init__(self._joined.parts[0].path, self._joined)
        self.created = self._joined.parts[0].root["created"]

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
        table, parts = f"traces/{trace}/estimates", self._joined.parts
        readings, row = [], 0
        for at, part in enumerate(parts):
            if self._joined.follows_lost_part(at) and part.lengths[table]:
                readings.append(self.reading_of(trace, self.table(table, row, row + 1)[0]))
            row += part.lengths[table]
        return readings

    @property
    def is_monitored(self) -> bool:
        """False for one estimate from all of a file's sweeps."""
        return bool(self.table(MEASURES, -1)["monitored"].all())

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
        count, sample, since_s = self.rows_until(MEASURES, time_s, "time_s"), 0, 0.0
        before, after = (
            self.table(MEASURES, max(count - 1, 0), count),
            self.table(MEASURES, count, count + 1),
        )
        if len(before):
            sample, since_s = int(before["sample"][0]), self.times_of(before).item()
        most = int(after["sample"][0]) if len(after) else self.samples
        return min(max(sample + round((time_s - since_s) * self.rate_hz) + 1, 0), most)

    def times_of(self, rows: NDArray[Any]) -> Floats:
        """A table without a time of its own takes it from the stored estimates."""
        if "time_s" in (rows.dtype.names or ()):
            return np.asarray(rows["time_s"])
        table, known = "traces/0/estimates", [(0, 0.0)]
        for block in self.blocks(table):
            known += block[["sample", "time_s"]].tolist()
        samples, times_s = np.transpose(known)
        lost_s = (times_s - samples / self.rate_hz)[
            np.searchsorted(samples, rows["sample"], "right") - 1
        ]
        return np.asarray(rows["sample"] / self.rate_hz + lost_s)

    def currents(self) -> list[tuple[float, float]]:
        """The time from which each current was given, and its mA, as far as sephil set it."""
        rows, found = self.table("actions"), list[tuple[float, float]]()
        for sample, current_ma in rows[rows["current_ma"] > 0][["sample", "current_ma"]].tolist():
            if not found or found[-1][1] != current_ma:
                found.append((self.time_at(sample), current_ma))
        return found

    def summary(self) -> Summary:
        """The corrected results at the end."""
        return self.as_shown(super().summary(), self.samples, self.edits().corrections)

    def at(self, time_s: float | None, edits: list[Correction] | None = None) -> Summary:
        """The corrected results as they were shown then. None is the end."""
        sample = self.samples if time_s is None else self.sample_at(time_s)
        summary = Summary(self.stream, self.traces, self.onsets)
        summary.add(self.records(sample, sample))
        summary.samples = sample
        edits = self.edits().corrections if edits is None else edits
        self.as_shown(summary, sample, edits)
        for at, reading in enumerate(summary.readings if time_s is not None else ()):
            asked_s = min(time_s or 0, self.duration_s)
            if asked_s < reading.time_s - OLD_S or (
                asked_s > reading.time_s + OLD_S and self._is_between_parts(sample)
            ):
                summary.readings[at] = replace(
                    reading,
                    state="no data",
                    detail=NOT_RECORDED,
                    fault=NOT_RECORDED,
                    uncertain=False,
                    age_s=math.nan,
                )
        return summary

    def as_shown(self, summary: Shown, sample: int, edits: list[Correction]) -> Shown:
        """Correct the records that were stored until that sample, and allow for their age."""
        corrections.apply(summary, edits, is_final=sample >= self.samples)
        if self.is_monitored:
            summary.allow_for_lag(sample)
        return summary

    def _is_between_parts(self, sample: int) -> bool:
        starts = self._joined.starts
        return any(self._joined.is_seam(at) and sample == start for at, start in enumerate(starts))

    def edits(self) -> Stored:
        """Those of every part. What was once a part's final estimate is now one moment of many."""
        found, interpretation = dict[tuple[object, ...], Correction](), ""
        for part in self._joined.parts:
            stored = corrections.load(part.path, part.root["created"], self.traces)
            for each in stored.corrections:
                if each.time_s is None and part is not self._joined.parts[-1]:
                    last = part.read(f"traces/{self._trace_of(each)}/estimates", -1)
                    each = msgspec.structs.replace(each, time_s=float(self.times_of(last).sum()))
                found[each.place] = each
            interpretation = stored.interpretation or interpretation
        return Stored(self.last_created, list(found.values()), interpretation)

    def correct(self, correction: Correction, is_manual: bool) -> Correction | None:
        """Save it in place of any other of that peak, which is returned.

        Without `is_manual`, only take that one away.
        """
        at, edits = self._trace_of(correction), self.edits()
        others = [each for each in edits.corrections if each.place != correction.place]
        before = next((each for each in edits.corrections if each not in others), None)
        if is_manual or before:
            changed = others + [correction] * is_manual
            self._require_order(at, correction, changed)
            self._save(msgspec.structs.replace(edits, corrections=changed))
        return before

    def interpret(self, text: str) -> None:
        text = text.strip().encode(errors="replace").decode()
        self._save(msgspec.structs.replace(self.edits(), interpretation=text))

    def _save(self, edits: Stored) -> None:
        """All go beside the last part."""
        corrections.save(self.paths[-1], edits)
        for path in self.paths[:-1]:
            corrections.path_of(path).unlink(missing_ok=True)

    def _trace_of(self, correction: Correction) -> int:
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
