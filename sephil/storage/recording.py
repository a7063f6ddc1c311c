"""Read a recording: its samples, its results, and its input again for a replay."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from sephil.core.convert import convert, field_names
from sephil.core.records import (
    Action,
    ActionKind,
    Channel,
    Chunk,
    Event,
    Floats,
    Gap,
    Session,
    StimulatorState,
    StimulatorStatus,
    Stream,
)
from sephil.core.settings import Norms, Settings
from sephil.results.records import Baseline, PairRatio, Quality, Reading
from sephil.results.summary import Summary
from sephil.storage.layout import READING, SNAPSHOT
from sephil.storage.migration import MigratedTables, planned_stimulator, with_tracked_values
from sephil.storage.parts import JoinedTables
from sephil.storage.rows import estimate_of, group_of, joined, marker_of, text, values_of


class Recording:
    """Reads from the disk on demand. Close it, or use it in a `with` block."""

    def __init__(self, path: Path, tables: JoinedTables | MigratedTables | None = None) -> None:
        self.path = path
        self._tables: JoinedTables | MigratedTables = tables or MigratedTables(path)
        last = self._tables.parts[-1] if isinstance(self._tables, JoinedTables) else self._tables
        root = last.root
        raw = last.channels
        names = "labels", "uv_per_count", "kinds", "zero_count", "own_rate_hz", "groups"
        first_ms, last_ms = map(float, root["sweep_ms"])
        channels = tuple(
            Channel(
                label,
                _stated(scale),
                kind,
                zero_count=float(zero),
                own_rate_hz=_stated(own_hz),
                group=group,
            )
            for label, scale, kind, zero, own_hz, group in zip(*(raw[name] for name in names))
        )
        self.stream = Stream(
            float(raw["rate_hz"]),
            channels,
            dtype=last.file["raw"].dtype.name,
            has_markers=bool(root["has_markers"]),
            source=root["source"],
            description=root["source_description"],
            started=root["started"],
            sweep_ms=None if math.isnan(first_ms) else (first_ms, last_ms),
            is_average=bool(root["is_average"]),
        )
        self.onsets: str = root["onsets"]
        stored = {name: root[name] for name in field_names(Session) if name in root}
        self.session = convert(Session, stored, "attribute")
        self.devices: dict[str, Any] = json.loads(root["devices"])
        self.created: str = root["created"]
        self.resumed_s = float(root.get("resumed_s", math.nan))  # if it goes on with a case
        self.analysed = last.analysed
        self.settings = convert(Settings, json.loads(root["settings"]), "setting")
        self.traces = last.traces
        self._events: list[Event] = []
        self._baselines: dict[int, list[Baseline]] = {}
        self._actions: list[tuple[int, Action]] = []
        self._event_rows = self._action_rows = 0

    def __repr__(self) -> str:
        size = f"{len(self.stream.channels)} channels | {self.samples / self.rate_hz:.1f} s"
        return f"<Recording | {self.path.name} | {size} at {self.rate_hz:g} Hz>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._tables.close()

    def refresh(self) -> None:
        """Catch up with a file that is being written."""
        self._tables.refresh()

    @property
    def rate_hz(self) -> float:
        return self.stream.rate_hz

    @property
    def samples(self) -> int:
        return self._tables.lengths["raw"]

    @property
    def ended(self) -> bool:
        """False while it is being written, and if its writer was cut off."""
        return self._tables.ended

    def raw(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """(samples, channels), as received."""
        return self._tables.read("raw", start, stop)

    def microvolts(self, start: int = 0, stop: int | None = None) -> Floats:
        """(samples, channels). A channel without a scale, such as a trigger, keeps its values."""
        return self.stream.scaled(self.raw(start, stop))

    def table(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """The committed rows of a table in docs/format.md, such as "traces/0/measures"."""
        return self._tables.read(name, start, stop)

    def rows(self, name: str) -> int:
        return self._tables.lengths[name]

    def rows_until(self, name: str, value: float, column: str = "sample") -> int:
        """How many rows lie at or before a sample, or a `time_s`."""
        return self._tables.count_until(name, value, column)

    def blocks(self, name: str) -> Iterator[NDArray[Any]]:
        """The same, a few megabytes at a time."""
        return self._tables.blocks(name)

    @property
    def events(self) -> list[Event]:
        names = [(trace.site, trace.channel) for trace in self.traces] + [("", "")]
        rows = self.table("events", self._event_rows)
        self._event_rows += len(rows)
        for values in joined(
            values_of(row, ("sample", "time_s", "kind", "text", "trace")) for row in rows
        ):
            site, channel = names[values.pop("trace")]
            self._events.append(Event(**values, site=site, channel=channel))
        return self._events.copy()

    @property
    def actions(self) -> list[tuple[int, Action]]:
        """Each with the sample before which it came."""
        rows = self.table("actions", self._action_rows)
        columns = ("sample", *field_names(Action))
        self._action_rows += len(rows)
        for values in joined(values_of(row, columns) for row in rows):
            self._actions.append((values.pop("sample"), Action(**values)))
        return self._actions

    def last_action(self, kind: ActionKind, start: int, stop: int) -> Action | None:
        """From one sample up to another."""
        own = (each for at, each in reversed(self.actions) if start <= at <= stop)
        return next((action for action in own if action.kind == kind), None)

    def stimulator_at(self, sample: int) -> StimulatorStatus:
        planned: dict[str, Any] = self.devices.get("stimulator", {})
        if not (action := self.last_action("stimulator", 0, sample)):
            return planned_stimulator(planned)
        state = cast(StimulatorState, action.text)
        width_ms = planned.get("known_width_ms")
        return StimulatorStatus(state, action.current_ma, width_ms or math.nan)

    def quality_at(self, sample: int) -> list[Quality]:
        """The latest, if there is one."""
        count = self.rows_until("quality", sample)
        return [
            Quality(sample=at, noise_uv=noise_uv, mains_uv=mains_uv, clipped=clipped)
            for at, noise_uv, mains_uv, clipped in self.table(
                "quality", max(count - 1, 0), count
            ).tolist()
        ]

    def readings(self, at: int, start: int, stop: int | None = None) -> list[Reading]:
        """From those rows of a trace's `estimates`."""
        rows = self.table(f"traces/{at}/estimates", start, stop)
        return [self._reading_of(at, row) for row in rows]

    def baselines(self, at: int, stop: int) -> list[Baseline]:
        """Those that one trace had been given by sample `stop`."""
        known = self._baselines.get(at, [])
        self._baselines[at] = known = known + [
            Baseline(
                trace=at,
                estimate=estimate_of(row, self.traces[at]),
                from_first=tuple(row["from_first"].tolist()),
                **values_of(row, ("sample", "time_s", "sweeps_since")),
            )
            for row in self.table(f"traces/{at}/baselines", len(known))
        ]
        return [baseline for baseline in known if baseline.sample <= stop]

    def _reading_of(self, at: int, row: Any) -> Reading:
        values = values_of(row, ("sample", "time_s", *(name for name, _ in READING + SNAPSHOT)))
        reading = Reading(trace=at, estimate=estimate_of(row, self.traces[at]), **values)
        return with_tracked_values(reading, partial(self.baselines, at, reading.sample))

    def newest(self) -> list[Reading]:
        """Of a file being written, each trace's reading at this moment; empty if not to be had."""
        return [self._reading_of(at, row) for at, row in enumerate(self._tables.newest())]

    def summary(self) -> Summary:
        """The results at the end."""
        summary = Summary(self.stream, self.traces, self.onsets)
        summary.norms = Norms(self.settings.normal_limits, self.session.height_cm)
        summary.add([*self.events, *self.quality_at(self.samples)])
        for at, trace in enumerate(self.traces):
            summary.add([*self.baselines(at, self.samples), *self.readings(at, -1)])
            summary.add(group_of(row, at, trace) for row in self.table(f"traces/{at}/groups"))
        pairs = self.table("pairs")
        summary.add(PairRatio(**values_of(row, pairs.dtype.names or ())) for row in pairs)
        reasons: Counter[bytes] = Counter()
        for block in self.blocks("stimuli"):
            reasons.update(block["reason"].tolist())
        summary.samples = self.samples
        summary.accepted = reasons.pop(b"", 0)
        summary.rejections.update({text(reason): count for reason, count in reasons.items()})
        return summary

    def chunks(self, size: int) -> Iterator[Chunk]:
        """The input as the pipeline got it, cut where a gap, an action or a late marker came."""
        actions = defaultdict(list)
        gaps = {}
        for sample, action in self.actions:
            actions[sample].append(action)
        for sample, missing, exact, reason in self.table("gaps").tolist():
            gaps[sample] = Gap(text(reason), missing, bool(exact))
        total = self.samples
        markers = (row for block in self.blocks("markers") for row in block.tolist())
        waiting = next(markers, None)
        cuts = sorted({*actions, *gaps, total})
        start = 0
        while True:
            due = []
            while waiting:
                sample, arrived, *stored = waiting
                # Only a marker that came after its sample has to come at the same moment again.
                if arrived > (start if sample < arrived else start + size):
                    break
                due.append(marker_of(sample, *stored))
                waiting = next(markers, None)
            cuts = cuts[1:] if cuts[0] == start < total else cuts
            stop = min(start + size, cuts[0], waiting[1] if waiting else total)
            done = tuple(actions.pop(start, ()))
            yield Chunk(self.raw(start, stop), tuple(due), gaps.get(start), actions=done)
            if start == total:
                return
            start = stop


def _stated(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
