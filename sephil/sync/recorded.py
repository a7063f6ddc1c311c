"""The sweeps that a run has accepted, cut again from its recording."""

import math
from collections.abc import Iterator
from dataclasses import replace

from sephil.core.records import Chunk, Gap, Stimulus
from sephil.storage.recording import Recording
from sephil.storage.rows import text
from sephil.sync.cutter import LEAD_IN_S
from sephil.sync.finding import sweeps_at
from sephil.sync.sweeps import Sweeps

BLOCK_ROWS = 4096


def recorded_sweeps(
    recording: Recording, site: str, sample: int, count: int, skipped: int = 0
) -> Sweeps:
    """The last `count` that the site had accepted by that sample, before the `skipped` latest."""
    names = [each.name for each in recording.settings.all_sites]
    last_ms = max(trace.time_ms[-1] for trace in recording.traces if trace.site == site)
    length = math.ceil(last_ms * recording.rate_hz / 1e3)
    stimuli, onsets = list[Stimulus](), list[int]()
    # The table is in the order in which the sweeps ended, which is nearly that of their onsets.
    stop = recording.rows_until("stimuli", sample + recording.rate_hz)
    while stop > 0 and len(onsets) < count + skipped:
        rows = recording.table("stimuli", max(stop - BLOCK_ROWS, 0), stop)
        stop -= BLOCK_ROWS
        stimuli[:0] = [
            Stimulus(sample=onset, site=names[number], reason=text(reason))
            for onset, number, reason in rows[["sample", "site", "reason"]].tolist()
        ]
        is_own = (rows["site"] == names.index(site)) & (rows["reason"] == b"")
        onsets[:0] = rows["sample"][is_own & (rows["sample"] + length <= sample)].tolist()
    onsets = onsets[: -skipped or None][-count:] if count else []
    start = max(min(onsets, default=0) - round(LEAD_IN_S * recording.rate_hz), 0)
    end = min(max(onsets, default=-length) + length + 2, recording.samples)
    wanted = set(onsets)
    near = [
        replace(
            each,
            sample=each.sample - start,
            reason="" if _is_wanted(each, site, wanted) else "other",
        )
        for each in stimuli
        if start <= each.sample < end + length
    ]
    settings = replace(recording.settings, sweeps=None, method="auto", parameters={})
    sweeps = sweeps_at(
        recording.stream, settings, lambda size: _chunks(recording, start, end, size), near
    )
    return sweeps.select(row for row, sweep in enumerate(sweeps.table) if not sweep.fate)


def _is_wanted(stimulus: Stimulus, site: str, onsets: set[int]) -> bool:
    return stimulus.site == site and stimulus.sample in onsets


def _chunks(recording: Recording, start: int, end: int, size: int) -> Iterator[Chunk]:
    gaps = {gap for gap in recording.table("gaps")["sample"].tolist() if start < gap < end}
    cuts = sorted({*range(start, end, size), *gaps})
    for first, stop in zip(cuts, [*cuts[1:], end]):
        yield Chunk(recording.raw(first, stop), gap=Gap("") if first in gaps else None)
