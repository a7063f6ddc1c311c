"""Steps in the plain average that are too steep for a response, and the shapes that they can take.

A stimulator may switch its output again at any time, and a trigger may leak into a lead as it ends.
At the working rate such an edge looks like a peak, so it is sought at the full rate.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from sephil.core.records import Floats
from sephil.extraction.auto.grid import Grid
from sephil.extraction.auto.tails import edge_modes

RISE_MS = 1.2  # an edge is over within this time, and the slopes beside it are small
LEAST_RISE_SAMPLES = 3
FLANKS, STANDS_OUT = 2.5, 4.0  # it must exceed so many times those slopes, by so many errors
RETURN_MS, MOST_RETURN = 3.0, 0.5  # a sharp peak comes back within this time, by more than this
RAISED, VARIES = 2.0, 0.1  # times the usual scatter; and of its height, by which a response varies
MOST_EDGES = 3
AFTER_STEP = 0.1  # of its height: what may follow it besides the modes that the pulse set off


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
    before, own, after = slopes[: -2 * rise], slopes[rise:-rise], slopes[2 * rise :]
    error = np.median(np.abs(own - (before + after) / 2))
    excess = np.abs(own) - FLANKS * (np.abs(before) + np.abs(after)) / 2
    reach = round(RETURN_MS * grid.full_rate_hz / 1e3)
    back = [minimum_filter1d(sign * slopes, 2 * reach + 1)[rise:-rise] for sign in (1, -1)]
    excess *= -np.where(own > 0, *back) < MOST_RETURN * np.abs(own)
    beside, usual = np.maximum(scatter[: -3 * rise], scatter[3 * rise :]), np.median(scatter)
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
