"""Where along a strip of cortical electrodes the first peak reverses its phase."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sephil.results.intervals import Results

SURE_ERRORS = 3.0  # by which a lead must be off zero to have a sign
LARGE = 1 / 3  # of the largest first peak
REVERSED = "its phase is reversed"  # on a strip, that is no fault of the leads


class PhaseReversal(NamedTuple):
    """`between` names two leads in the strip's order, or is empty, and `text` then says why."""

    site: str
    peak: str
    latency_ms: float
    between: tuple[str, ...]
    text: str


def phase_reversals(results: Results) -> list[PhaseReversal]:
    sites = dict.fromkeys(trace.site for trace, _ in results if trace.strip_place)
    ordered = sorted(results, key=lambda pair: pair[0].strip_place)
    return [
        _reversal(site, [pair for pair in ordered if pair[0].site == site and pair[0].strip_place])
        for site in sites
    ]


def _reversal(site: str, strip: Results) -> PhaseReversal:
    """All leads are read at one moment, that of the first peak.

    It is the earliest large one, since in a reversed lead the second peak may pass for the first.
    """
    name = strip[0][0].peak_names[0]
    labels = [trace.channel for trace, _ in strip]
    named = [estimate for _, estimate in strip if estimate.has_first_peak]
    if not named:
        return PhaseReversal(site, name, math.nan, (), f"cannot tell: no lead shows {name}")
    sizes = {each.latency_ms: abs(each.peaks[0].amplitude_uv) for each in named}
    at_ms = min(ms for ms, size in sizes.items() if size >= LARGE * max(sizes.values()))
    signs = {}
    for place, (_, estimate) in enumerate(strip):
        row = np.abs(estimate.time_ms - at_ms).argmin()
        if (
            estimate.present
            and abs(estimate.waveform_uv[row]) > SURE_ERRORS * estimate.error_uv[row]
        ):
            signs[place] = estimate.waveform_uv[row] > 0
    turns = [(one, other) for one, other in pairwise(signs) if signs[one] != signs[other]]
    if len(turns) == 1:
        first, last = turns[0]
        text = f"{name} reverses between {labels[first]} and {labels[last]}"
        if unsure := ", ".join(labels[first + 1 : last]):
            text += f"; its sign is not clear in {unsure}"
        return PhaseReversal(site, name, at_ms, (labels[first], labels[last]), text)
    if turns:
        text = f"cannot tell: {name} changes its sign {len(turns)} times; check the leads' order"
    elif unsure := ", ".join(label for place, label in enumerate(labels) if place not in signs):
        text = f"cannot tell: no lead is reversed, but the sign of {name} is not clear in {unsure}"
    else:
        text = f"{name} has the same sign in every lead, so it does not reverse under the strip"
    return PhaseReversal(site, name, at_ms, (), text)
