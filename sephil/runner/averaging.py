"""An average that stops by itself."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sephil.core.pulses import Pulse
from sephil.core.response import Response
from sephil.extraction.peaks import first_peaks_span
from sephil.results.estimate import Estimate
from sephil.results.summary import Summary
from sephil.runner.blocks import Blocks
from sephil.sync.labels import LABEL

FIRST_SWEEPS = 40
GROWTH = 1.25
LATENCY_MS = 0.5
MOSTLY_DOUBT = 0.5  # a lower share of noise leaves an error that more sweeps hardly reduce
STALLED = 0.6  # of the variance at half the sweeps; noise alone would have fallen to under half
FAINT = 0.04  # of a response; with so little noise, a peak that has no name will get none
PRECISE = "precise"
ABSENT = "absent"
MIXED = "the sweeps are mixed"
NO_HELP = "more sweeps would not help"
LIMIT = "the limit of sweeps"


class Progress(NamedTuple):
    summary: Summary
    expected: int  # the number of sweeps at which it will probably stop


def averaged(
    blocks: Blocks, pulse: Pulse, most_sweeps: int, precision: float
) -> Iterator[Progress]:
    """Within a block, and of a pulse that was checked. The last summary says why it `stopped`."""
    site = blocks.site_named(pulse.site)
    montage = blocks.run.pipeline.montage
    responses = {
        at: montage.derivation_of(at)[1].response
        for at, trace in enumerate(montage.traces)
        if trace.site == blocks.sites[site]
    }
    given = 0
    due = min(FIRST_SWEEPS, most_sweeps)
    earlier: dict[int, list[Estimate]] = {}  # by the number of stimuli
    while True:
        blocks.give([pulse] * (due - given), blocks.settings.stimulus_hz)
        sweeps = blocks.sweeps()
        rows = [
            row
            for row, sweep in enumerate(sweeps.table)
            if sweep.site == site and (not pulse.label or (LABEL, pulse.label) in sweep.labels)
        ]
        summary = blocks.summary(sweeps.select(rows[:due]))
        given = due
        half = max((count for count in earlier if 2 * count <= given), default=0)
        needs = [
            _need(summary.estimates[at], earlier[half][at] if half else None, own, precision)
            for at, own in responses.items()
        ]
        earlier[given] = summary.estimates
        if (factor := max(need.factor for need in needs)) <= 1:
            outcomes = sorted({need.outcome for need in needs}, reverse=True)
            unmet = [each for each in (MIXED, NO_HELP) if each in outcomes]
            summary.stopped = unmet[0] if unmet else " or ".join(outcomes)
        elif given == most_sweeps:
            summary.stopped = LIMIT
        yield Progress(summary, round(min(given * max(factor, 1), most_sweeps)))
        if summary.stopped:
            return
        due = min(math.ceil(GROWTH * given), most_sweeps)


class SweepsNeeded(NamedTuple):
    factor: float  # times the sweeps so far
    outcome: str  # once it has had them


def _need(
    estimate: Estimate, at_half: Estimate | None, response: Response, precision: float
) -> SweepsNeeded:
    """`at_half` is the estimate from half as many sweeps, or fewer."""
    if estimate.mixed:
        return SweepsNeeded(0, MIXED)
    if estimate.verdict == "absent":
        return SweepsNeeded(0, ABSENT)
    if not estimate.sweeps or math.isnan(estimate.noise_share):
        return SweepsNeeded(0 if not estimate.sweeps else math.inf, NO_HELP)
    start_ms, stop_ms = first_peaks_span([estimate], response)
    inside = (estimate.time_ms >= start_ms) & (estimate.time_ms <= stop_ms)
    variance = np.mean(estimate.error_uv[inside] ** 2)
    has_stalled = at_half and variance > STALLED * np.mean(at_half.error_uv[inside] ** 2)
    if estimate.has_first_peak:
        amplitude = estimate.amplitude_error_uv / (precision * estimate.amplitude_uv)
        factor = max(amplitude, estimate.latency_error_ms / LATENCY_MS) ** 2
        if factor > 1 and has_stalled and estimate.noise_share < MOSTLY_DOUBT:
            return SweepsNeeded(factor * estimate.noise_share, NO_HELP)
        return SweepsNeeded(factor, PRECISE)
    noise = estimate.noise_share * variance
    size_uv = max(response.ordinary_uv, np.ptp(estimate.waveform_uv[inside]))
    return SweepsNeeded(float(noise / (FAINT * size_uv) ** 2), NO_HELP)
