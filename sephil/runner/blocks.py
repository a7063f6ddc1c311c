"""A script's block of stimuli: give them, and estimate their response from what was heard."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sephil.core.errors import InputError, require_choice
from sephil.core.pulses import Pulse
from sephil.core.records import Chunk, Marker
from sephil.extraction.estimate import estimate
from sephil.results.groups import Grouping, as_numbers, in_order
from sephil.results.summary import Summary
from sephil.runner.feeding import single_threaded
from sephil.runner.run import Run
from sephil.runner.scripted import Pacer
from sephil.sync.cutter import LEAD_IN_S
from sephil.sync.finding import find_sweeps
from sephil.sync.labels import CURRENT, LABEL, WIDTH
from sephil.sync.sweeps import Sweep, Sweeps
from sephil.sync.table import Chunks

SECOND = "second pulse"


class HeldSamples:
    """Outside a block, it keeps only the last `kept` samples."""

    def __init__(self) -> None:
        self._chunks: deque[tuple[int, Chunk]] = deque()
        self._lock = threading.Lock()
        self._earlier: list[Marker] = []  # the latest marker of the chunks that were let go
        self.end = 0
        self.kept = 1_000_000
        self.block_start: int | None = None

    def add(self, chunk: Chunk) -> None:
        with self._lock:
            self._chunks.append((self.end, replace(chunk, samples=np.array(chunk.samples))))
            self.end += len(chunk.samples)
            needed_from = (self.end if self.block_start is None else self.block_start) - self.kept
            while len(self._chunks) > 1 and self._chunks[1][0] <= needed_from:
                self._earlier = [*self._earlier, *self._chunks.popleft()[1].markers][-1:]

    def stretch(self) -> tuple[int, Chunks]:
        """The run's sample at which it begins, and its chunks, which count from there."""
        with self._lock:
            held = list(self._chunks)
            earlier = tuple(self._earlier)
        first = held[0][0]
        runs = list[list[Chunk]]()
        for _, chunk in held:
            if not runs or chunk.gap or chunk.actions:
                runs.append([])
            runs[-1].append(chunk)

        def chunks(size: int) -> Iterator[Chunk]:
            for run in runs:
                markers = [*earlier * (run is runs[0]), *(m for each in run for m in each.markers)]
                moved = tuple(replace(marker, sample=marker.sample - first) for marker in markers)
                samples = np.concatenate([each.samples for each in run])
                yield replace(run[0], samples=samples, markers=moved)

        return first, chunks


class Blocks:
    def __init__(self, run: Run, heard: HeldSamples, planned_width_ms: float) -> None:
        self.planned_width_ms = planned_width_ms
        self.run = run
        self.pacer = Pacer(run)
        self._heard = heard
        self.settings = replace(run.pipeline.settings, sweeps=None)
        self.sites = [site.name for site in self.settings.all_sites]
        heard.kept = round((LEAD_IN_S + 1) * run.source.stream.rate_hz)

    def site_named(self, name: str | None) -> int:
        if name is None and len(self.sites) > 1:
            raise InputError(f"Name the site, which is one of: {', '.join(self.sites)}.")
        if name is None:
            return 0
        require_choice("site", name, self.sites)
        return self.sites.index(name)

    def checked(self, pulses: list[Pulse], stimulus_hz: float) -> list[Pulse]:
        """As they would be given. Any that is beyond a limit is refused."""
        control = self.pacer.control
        control.require_armed()
        if not pulses or not all(isinstance(pulse, Pulse) for pulse in pulses):
            raise InputError("Give a list with one sephil.Pulse or more.")
        named = (replace(pulse, site=self.sites[self.site_named(pulse.site)]) for pulse in pulses)
        pulses = [control.checked(pulse) for pulse in named]
        if not control.is_external:
            self.pacer.require_rate(pulses, stimulus_hz)
        if len(set(pulses)) > 1:
            self.require_triggers()
        return pulses

    def require_triggers(self) -> None:
        if self.run.pipeline.trigger in ("artifact", "clock"):
            raise InputError(
                "Pulses that differ can be told apart only by their triggers. Record the "
                "stimulator's sync output, and name that channel as the trigger."
            )

    @contextmanager
    def block(self) -> Iterator[None]:
        self.pacer.begin_block()
        self._heard.block_start = self._heard.end
        try:
            yield
        finally:
            self._heard.block_start = None

    def give(self, pulses: list[Pulse], stimulus_hz: float) -> None:
        """Ones that were `checked`. Of an external stimulator, as many are awaited."""
        if self.pacer.control.is_external:
            self.pacer.listen(pulses[0], len(pulses))
        else:
            for pulse in pulses:
                self.pacer.give(self.site_named(pulse.site), pulse, stimulus_hz)
        self.pacer.end_block()

    def sweeps(self) -> Sweeps:
        """Of the present block so far. Their samples count from a little before it."""
        assert self._heard.block_start is not None
        first, chunks = self._heard.stretch()
        with single_threaded():
            found = find_sweeps(self.run.pipeline.stream, self.settings, chunks)
        start = self._heard.block_start - first
        events = [
            event for event in found.events if event.kind != "notice" or event.sample >= start
        ]
        rows = (row for row, sweep in enumerate(found.table) if sweep.sample >= start)
        return replace(found.select(rows), events=events)

    def summary(self, sweeps: Sweeps) -> Summary:
        with single_threaded():
            summary = estimate(sweeps)
        summary.norms = self.run.summary.norms
        return summary


def by_what_differs(sweeps: Sweeps) -> Sweeps:
    """In groups by the first thing that tells all the kinds apart; or else by all that differ."""
    kinds = [_kind_of(sweep) for sweep in sweeps.table]
    names = [name for name in (LABEL, CURRENT, WIDTH, SECOND) if len({k[name] for k in kinds}) > 1]
    if not names:
        return sweeps
    count = len({tuple(kind.values()) for kind in kinds})
    if enough := [name for name in names if len({kind[name] for kind in kinds}) == count]:
        by = enough[0]
        labels = as_numbers([kind[enough[0]] for kind in kinds])
    else:
        by = "pulse"
        labels = [", ".join(f"{name} {kind[name]}" for name in names) for kind in kinds]
    groups = in_order(labels)
    return sweeps.grouped(Grouping(by, groups, {}), [groups.index(label) for label in labels])


def _kind_of(sweep: Sweep) -> dict[str, str]:
    known = sweep.conditions()
    second = f"at {sweep.second_ms:g} ms" if sweep.second_ms else "none"
    return {name: known.get(name, "none") for name in (LABEL, CURRENT, WIDTH)} | {SECOND: second}
