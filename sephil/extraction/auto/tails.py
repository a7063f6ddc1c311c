"""The shapes that the stimulus artifact's tail can take, and the stimulator's later edges.

Behind any linear amplifier the tail is a sum of damped modes that start at the pulse. They are
grouped in narrow families, so that a fit can learn which few are there and leave the rest of the
window to the response. Each mode has the size that a pulse of 1 µV·ms would give it.

A stimulator may switch its output again at any time, and a trigger may leak into a lead as it ends.
At the working rate such an edge looks like a peak, so it is sought at the full rate.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.special import ndtr

from sephil.core.records import Floats
from sephil.extraction.auto.grid import Grid
from sephil.extraction.smoothing import bell

DECAYS_MS = 2.0 ** np.arange(-1, 9)  # electrodes and first-order filters
QUICK_DECAYS = 2.0 ** np.arange(-5, -1)  # shares of a field potential's latency
OCTAVE = 2 ** np.linspace(-0.5, 0.5, 7)
SECTIONS_HZ = 2.0 ** np.arange(0, 9.6, 0.5)  # second-order high- and low-passes
DAMPINGS = np.array([0.55, 0.7, 0.85])
STEEP_HZ = 2.0 ** np.arange(2, 4.6, 0.5)  # a steeper high-pass, with all its sections
STEEP_DAMPINGS = np.array([0.3, 0.4, 0.92])
DOUBLE_HZ = 2.0 ** np.arange(3, 5.6, 0.5)  # two high-passes in a row, with nearly the same corner
NOTCHES_HZ = (50, 60)
NOTCH_QUALITIES = 1.5 * 2.0 ** np.arange(6)
RINGS_HZ = 2.0 ** np.arange(8.25, 12, 0.5)  # the corner of a steep anti-alias filter
RING_QUALITIES = (4, 20, 80)
EDGES_MS = np.arange(5.0, 19)  # some stimulators switch their output again, so long after the pulse
BROAD_PEAK_MS = 16  # an earlier peak is as sharp as an edge, and could not be told from one
EDGE_SIZE, EDGE_SHAPES = 0.2, 16  # the first is per ms, against the pulse's area
EDGE_RISES_MS = np.array([0.25, 0.5])  # as the amplifier's low-pass leaves them
EDGE_DECAYS_MS = np.array([1, 3, 10, 40])  # of the current, or of what a high-pass leaves of it
EDGE_SWINGS_HZ = np.array([8, 16, 32])
EDGE_RINGS_HZ = np.geomspace(300, 800, 9)
EDGE_DAMPING = 0.1
LEAST_SHAPE = 1e-4  # the share of a family's variance below which a shape of it is left out
REBOUND = 0.25, 0.6  # the most that a filter swings back, against the pulse and the tail so far
MISFIT = 0.12  # no family is exact: this share of the tail to come may have any smooth shape
MISFIT_SMOOTHNESS = 0.25  # its correlation length, in e-folds of latency

RISE_MS = 1.2  # an edge is over within this time, and the slopes beside it are small
LEAST_RISE_SAMPLES = 3
FLANKS, STANDS_OUT = 2.5, 4.0  # it must exceed so many times those slopes, by so many errors
RETURN_MS, MOST_RETURN = 3.0, 0.5  # a sharp peak comes back within this time, by more than this
RAISED, VARIES = 2.0, 0.1  # times the usual scatter; and of its height, by which a response varies
MOST_EDGES = 3
AFTER_STEP = 0.1  # of its height: what may follow it besides the modes that the pulse set off


class TailFamilies:
    """`shapes` is (knots, shapes), and `family` says to which family each belongs.

    The last families are the `edges`: (edges, knots, shapes). If the peak `is_at_once` after the
    blank, it could be told from none but the quickest decays, so there are only those.
    """

    def __init__(self, grid: Grid, peak_ms: float, is_at_once: bool) -> None:
        time_ms = grid.full_time_ms.clip(0)[:, None]
        decays_ms = QUICK_DECAYS * peak_ms if is_at_once else DECAYS_MS
        usual = [np.exp(-time_ms / (ms * OCTAVE)) / ms for ms in decays_ms]
        usual += _swings(time_ms, grid.full_rate_hz, grid.rate_hz) if not is_at_once else []
        rare = [_double(time_ms, hz) for hz in DOUBLE_HZ if not is_at_once]
        families = [
            _principal_shapes(grid.as_recorded(_blanked(modes, grid))) for modes in usual + rare
        ]
        self.has_edges = peak_ms > BROAD_PEAK_MS
        edges_ms = [ms for ms in EDGES_MS if self.has_edges and grid.rows_ms[0] < ms]
        self.edges = np.array([_edge_family(grid, ms) for ms in edges_ms])
        families += list(self.edges)
        self._knots_ms = grid.knots_ms
        self._peak_ms = peak_ms
        self.is_rare = np.arange(len(families)) >= len(usual)
        self.is_edge = np.arange(len(families)) >= len(usual) + len(rare)
        self.shapes = np.asfortranarray(np.hstack(families))  # as BLAS takes them
        self.family = np.repeat(np.arange(len(families)), [family.shape[1] for family in families])
        decays = self.shapes[:, self.family < len(decays_ms)]
        self.discharges = _principal_shapes(decays * np.sqrt(decays.shape[1]))
        each = np.exp(-grid.knots_ms[:, None] / np.geomspace(1, DECAYS_MS.item(-1), 50))
        each -= each.mean(axis=0)
        self._decays = each / np.linalg.norm(each, axis=0)
        log_ms = np.log(grid.knots_ms + 1)
        step = MISFIT_SMOOTHNESS / 1.2
        centres = np.arange(log_ms[0] - step, log_ms[-1] + 2 * step, step)
        bumps = np.exp(-(((log_ms[:, None] - centres) / MISFIT_SMOOTHNESS) ** 2))
        self._smooth = bumps / np.linalg.norm(bumps, axis=1, keepdims=True)

    def beyond_decay(self, tail: Floats) -> Floats:
        """What is left of a tail without an offset and the one decay that fits it best."""
        tail = tail - tail.mean()
        sizes = tail @ self._decays
        best = np.abs(sizes).argmax()
        return tail - sizes[best] * self._decays[:, best]

    def beyond_rebound(self, tail: Floats, pulse_area: float) -> Floats:
        """Its largest late swing, if that has more area than any high-pass would give back."""
        lobes = np.append(0, np.cumsum(np.diff(tail > 0)))
        areas = np.bincount(lobes, np.abs(tail) * np.gradient(self._knots_ms))
        swing = tail * (lobes == (largest := areas.argmax()))
        is_late = self._knots_ms[np.abs(swing).argmax()] > self._peak_ms
        most = max(REBOUND[0] * pulse_area, REBOUND[1] * areas[:largest].sum())
        return swing * (is_late and areas[largest] > most)

    def misfit(self, tail: Floats) -> Floats:
        """(knots, shapes) for what the families may have missed of this tail."""
        to_come = np.maximum.accumulate(np.abs(tail)[::-1])[::-1]
        return MISFIT * to_come[:, None] * self._smooth


def _swings(time_ms: Floats, rate_hz: float, work_rate_hz: float) -> Iterator[Floats]:
    """Each family as (times, modes), with modes from all over its range."""
    half_octave = 2 ** np.linspace(-0.25, 0.25, 5)
    for corners_hz, dampings in ((SECTIONS_HZ, DAMPINGS), (STEEP_HZ, STEEP_DAMPINGS)):
        for hz in corners_hz[rate_hz / 2 > corners_hz]:
            turns, damping = np.meshgrid(per_ms(hz) * half_octave, dampings)
            yield per_ms(hz) * rings(time_ms, turns.ravel(), damping.ravel())
    for hz in NOTCHES_HZ:
        for quality in NOTCH_QUALITIES:
            yield per_ms(hz) / quality * rings(time_ms, per_ms(hz), 0.5 / (quality * OCTAVE))
    for hz in RINGS_HZ[rate_hz / 2 > RINGS_HZ]:
        turns = per_ms(hz) * 2 ** np.linspace(-0.25, 0.25, 60)
        for quality in RING_QUALITIES[: 3 if hz < work_rate_hz / 2 else 2]:
            yield per_ms(hz) / quality * rings(time_ms, turns, 0.5 / quality)


def _double(time_ms: Floats, hz: float) -> Floats:
    turns, damping = np.meshgrid(per_ms(hz) * 2 ** np.linspace(-0.25, 0.25, 5), DAMPINGS)
    return per_ms(hz) ** 2 * time_ms * rings(time_ms, turns.ravel(), damping.ravel())


def edge_modes(time_ms: Floats, edge_ms: float, after_size: float = 1) -> Floats:
    """(times, modes) of a switch within half a millisecond of this time: the current that flowed
    until then, a brief one that it sets off, and what the amplifier's filters make of either."""
    rises = np.hstack([(time_ms - edge_ms - ms) / EDGE_RISES_MS for ms in (-1 / 3, 0, 1 / 3)])
    steps = ndtr(rises)
    step = steps.mean(axis=1, keepdims=True)
    before = (1 - time_ms / edge_ms).clip(0) ** np.arange(3) * (time_ms > 0)
    since_ms = (time_ms - edge_ms).clip(0)
    decays = np.exp(-since_ms / EDGE_DECAYS_MS)
    swings = rings(since_ms, per_ms(EDGE_SWINGS_HZ), 0.7)
    ringing = rings(since_ms, per_ms(EDGE_RINGS_HZ), EDGE_DAMPING)
    after = np.hstack([bell(rises), step * np.hstack([decays, swings, ringing])])
    return np.hstack([(1 - step) * before, steps - step, after_size * after])


def _edge_family(grid: Grid, edge_ms: float) -> Floats:
    modes = grid.as_recorded(edge_modes(grid.full_time_ms.clip(0)[:, None], edge_ms))
    return _principal_shapes(EDGE_SIZE * modes, least=0)[:, :EDGE_SHAPES]


def per_ms(hz: Any) -> Any:
    return 2 * np.pi * hz / 1e3


def rings(time_ms: Floats, turns: Floats | float, damping: Floats | float) -> Floats:
    poles = turns * (-damping + 1j * np.sqrt(1 - np.square(damping)))
    first = max(int(np.sum(time_ms == 0)) - 1, 0)  # the rows before that one repeat it
    modes = np.exp(poles * time_ms[first:])[np.maximum(np.arange(len(time_ms)) - first, 0)]
    return np.hstack([modes.real, modes.imag])


def _blanked(modes: Floats, grid: Grid) -> Floats:
    """With the straight line that bridges the blank."""
    return modes * np.interp(grid.full_time_ms, (-0.4, grid.blank_ms), (0, 1))[:, None]


def _principal_shapes(modes: Floats, least: float = LEAST_SHAPE) -> Floats:
    directions, sizes, _ = np.linalg.svd(modes / np.sqrt(modes.shape[1]), full_matrices=False)
    return (directions * sizes)[:, sizes**2 >= least * sizes[0] ** 2]


class Edge(NamedTuple):
    time_ms: float
    height_uv: float


def edges_in(average: Floats, scatter: Floats, grid: Grid) -> list[Edge]:
    """`scatter` is the sweeps' variance. A muscle's response can be as steep as an edge, but its
    size varies, so the scatter is raised beside the step."""
    rise = round(RISE_MS * grid.full_rate_hz / 1e3)
    if rise < LEAST_RISE_SAMPLES or len(average) < 8 * rise:
        return []
    slopes = average[rise:] - average[:-rise]
    before = slopes[: -2 * rise]
    own = slopes[rise:-rise]
    after = slopes[2 * rise :]
    error = np.median(np.abs(own - (before + after) / 2))
    excess = np.abs(own) - FLANKS * (np.abs(before) + np.abs(after)) / 2
    reach = round(RETURN_MS * grid.full_rate_hz / 1e3)
    back = [minimum_filter1d(sign * slopes, 2 * reach + 1)[rise:-rise] for sign in (1, -1)]
    excess *= -np.where(own > 0, *back) < MOST_RETURN * np.abs(own)
    beside = np.maximum(scatter[: -3 * rise], scatter[3 * rise :])
    usual = np.median(scatter)
    excess *= beside < RAISED * usual + (VARIES * own) ** 2
    edges: list[Edge] = []
    while len(edges) < MOST_EDGES and excess[at := excess.argmax()] > STANDS_OUT * error:
        edges.append(Edge(float(grid.window_ms[at + rise] + RISE_MS / 2), abs(float(own[at]))))
        excess[max(at - reach, 0) : at + reach] = 0
    return edges


def edge_shapes(edges: list[Edge], grid: Grid) -> Floats:
    """(knots, shapes), each one standard deviation."""
    time_ms = grid.full_time_ms.clip(0)[:, None]
    shapes = [edge.height_uv * edge_modes(time_ms, edge.time_ms, AFTER_STEP) for edge in edges]
    return grid.as_recorded(np.hstack(shapes))
