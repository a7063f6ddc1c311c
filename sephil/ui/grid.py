"""Where each trace is drawn, in the terminal, the browser and the report, and on what scale."""

import math
import re
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.estimate import mean_sweeps
from sephil.extraction.smoothing import LowPass
from sephil.results.estimate import Estimate, Trace
from sephil.results.groups import Grouping
from sephil.results.intervals import LEFT, RIGHT
from sephil.results.summary import Summary
from sephil.runner.feeding import single_threaded
from sephil.storage.recording import Recording
from sephil.sync.finding import recorded_sweeps

MOST_ROWS = 6
MOST_COLUMNS = 4
TICKS_S = (5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 86400)
HEADROOM = 1.15
NOISE_ERRORS = 6  # so that noise without a response looks flat

REPLICATE_SWEEPS = 2000
HIGH_HZ = {"cortical": 300.0}  # as clinics filter; the other levels keep up to:
DEEP_HIGH_HZ = 1000.0


class Column(NamedTuple):
    """A site, with a trace or None for each row. The sites of one `pair` are left and right."""

    site: str
    pair: int
    cells: list[int | None]

    @property
    def traces(self) -> list[int]:
        return [at for at in self.cells if at is not None]


def columns_of(traces: list[Trace]) -> list[Column]:
    """Left stands before right, and the rows are the levels from the cortex down."""
    places: dict[str, dict[tuple[float, int], int]] = {}
    for at, trace in enumerate(traces):
        own = places.setdefault(trace.site, {})
        depth = -trace.order
        own[depth, sum(depth == other for other, _ in own)] = at
    rows = sorted({row for own in places.values() for row in own})
    if len(places) == 1 and len(rows) > MOST_ROWS:
        return _wrapped(traces[0].site, [places[traces[0].site][row] for row in rows])
    limbs = {site: re.sub(f"{LEFT}|{RIGHT}", "", site.lower()) for site in places}
    pairs = list(dict.fromkeys(limbs.values()))
    columns = [
        Column(site, pairs.index(limbs[site]), [own.get(row) for row in rows])
        for site, own in places.items()
    ]
    return sorted(columns, key=lambda each: (each.pair, not re.search(LEFT, each.site.lower())))


def _wrapped(site: str, cells: list[int]) -> list[Column]:
    """Many leads of a single site go on in further columns."""
    rows = math.ceil(len(cells) / min(math.ceil(len(cells) / MOST_ROWS), MOST_COLUMNS))
    padded = [*cells, *[None] * rows]
    starts = enumerate(range(0, len(cells), rows))
    return [Column(site, number, padded[first : first + rows]) for number, first in starts]


def pairs_of(columns: list[Column]) -> list[list[Column]]:
    pairs = dict.fromkeys(column.pair for column in columns)
    return [[column for column in columns if column.pair == pair] for pair in pairs]


def rows_of(columns: list[Column]) -> list[tuple[int | None, ...]]:
    """Those in which these columns have a trace."""
    rows = zip(*(column.cells for column in columns))
    return [row for row in rows if any(at is not None for at in row)]


def scales_uv(summary: Summary) -> list[float]:
    """The top of each trace's plot. Left and right share theirs, as do the leads of a strip."""
    tops = list(map(scale_uv, summary.estimates, summary.baselines))
    rows = [row for pair in pairs_of(columns_of(summary.traces)) for row in rows_of(pair)]
    strip = tuple(at for at, trace in enumerate(summary.traces) if trace.strip_place)
    for row in [*rows, strip] if strip else rows:
        sides = [at for at in row if at is not None]
        settled = [
            at for at in sides if summary.baselines[at].sweeps or summary.estimates[at].present
        ]
        top = max(tops[at] for at in settled or sides)
        for at in sides:
            tops[at] = top
    return tops


def scale_uv(estimate: Estimate, baseline: Estimate) -> float:
    """The baseline's, so that a fall looks like one. Only a larger response widens it."""
    size = float(np.abs(estimate.waveform_uv).max())
    if baseline.sweeps:
        top = round_up(HEADROOM * float(np.abs(baseline.waveform_uv).max()))
        grown = estimate.amplitude_uv > baseline.amplitude_uv and size > HEADROOM * top
        return round_up(size) if grown else top
    finite = estimate.error_uv[np.isfinite(estimate.error_uv)]
    noise = NOISE_ERRORS * float(np.median(finite)) if len(finite) and not estimate.present else 0
    return round_up(max(HEADROOM * size, noise))


def time_ticks_s(length_s: float) -> list[float]:
    """Of an axis over a whole case."""
    step_s = next((tick_s for tick_s in TICKS_S if length_s / tick_s < 8), length_s)
    return np.arange(0, length_s, step_s, dtype=float).tolist()


def round_up(value: float) -> float:
    """The next of 1, 1.5, 2, 3, 5 and 7 times a power of ten, so that scales rarely change."""
    if not 0 < value < np.inf:
        return 1.0
    power = 10.0 ** np.floor(np.log10(value))
    step = next((step for step in (1, 1.5, 2, 3, 5, 7) if step * power >= value), 10)
    return float(f"{step * power:.2g}")


def replicates(recording: Recording, at: int, sample: int, estimate: Estimate) -> list[Floats]:
    """Of the sweeps in a trace's estimate at that sample, without the references."""
    count = min(estimate.sweeps, REPLICATE_SWEEPS)
    halves = lead_means(recording, at, sample, count, channels=[], parts=2)[1][0]
    if len(halves) < 2:
        return []
    return [half - np.nanmedian(half - estimate.waveform_uv) for half in halves]


def lead_means(
    recording: Recording, at: int, sample: int, count: int, channels: list[int], parts: int
) -> tuple[int, list[list[Floats]]]:
    """Of a trace's last sweeps, which go to the `parts` in turn: their number, and the smoothed
    means in each channel, or else in its own lead. They are NaN where most sweeps have a pulse."""
    trace = recording.traces[at]
    with single_threaded():
        sweeps = recorded_sweeps(recording, trace.site, sample, count)
        site, derivation = sweeps.montage.derivation_of(at)
        turns = [row % parts for row in range(len(sweeps.table))]
        sweeps = sweeps.grouped(Grouping("turn", tuple(range(parts)), {}), turns)
        pairs: list[tuple[int, ...]] = [(channel,) for channel in channels] or [
            sweeps.montage.pairs[derivation.column]
        ]
        sweeps = sweeps.in_leads(site, derivation.response, pairs)
        means = mean_sweeps(sweeps)
    time_ms = sweeps.montage.traces[at].time_ms
    is_blank = 2 * sweeps.blanked(sweeps.levels[0].span) > len(turns)
    low_pass = LowPass(recording.rate_hz, HIGH_HZ.get(trace.level, DEEP_HIGH_HZ))

    def shown(mean: Floats) -> Floats:
        """An earlier release's window may have had other ends."""
        return np.interp(trace.time_ms, time_ms, np.where(is_blank, np.nan, low_pass(mean)))

    return len(turns), [[shown(own[part]) for part in sorted(own)] for own in means.values()]
