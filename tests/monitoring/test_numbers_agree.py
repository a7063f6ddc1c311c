"""Numbers that stand together agree, at every reading of whole scenarios."""

import math
import re

import numpy as np
import pytest

import sephil
from sephil.simulation.scenarios import SCENARIOS
from sephil.ui import words
from sephil.ui.report import tables
from tests.helpers import analyse_rig, simulate


@pytest.mark.parametrize(("name", "seed"), [("injury", 1), ("stimulator-failure", 2)])
def test_values_percentages_and_waveforms_agree(name, seed):
    rig, samples = simulate(60, SCENARIOS[name], seed=seed)
    (summary, records), baselines, behind = analyse_rig(rig, [samples]), {}, []
    for record in records:
        if isinstance(record, sephil.Baseline):
            baselines[record.trace] = record.estimate
        elif isinstance(record, sephil.Reading) and record.amplitude_change > -math.inf:
            check(summary.traces[record.trace], baselines[record.trace], record)
            behind.append(record.catching_up)
        elif isinstance(record, sephil.Reading):
            assert math.isnan(record.tracked_amplitude_uv)
    assert 0 < np.mean(behind) < 0.2
    for _, first, closing, _ in tables.states(summary).rows:
        before, after = (float(re.search(r"([\d.]+) µV", each)[1]) for each in (first, closing))
        percent, error = map(int, re.search(r"µV ([+-]\d+)±(\d+)%", closing).groups())
        assert percent == pytest.approx(100 * (after / before - 1), abs=1.5)
        # All has recovered by then, and no sweep from the time without a response is left in it.
        assert abs(percent) < 3 * error


def check(trace, baseline, reading):
    gain, drawn, said = (
        1 + reading.amplitude_change,
        reading.estimate,
        words.finding(trace, reading),
    )
    assert reading.tracked_amplitude_uv == pytest.approx(gain * baseline.amplitude_uv)
    assert reading.tracked_latency_ms == pytest.approx(
        (1 + reading.latency_change) * baseline.latency_ms, nan_ok=True
    )
    assert f"{gain * baseline.amplitude_uv:.2f} µV {100 * reading.amplitude_change:+z.0f}±" in said
    errors = np.array([
        drawn.amplitude_error_uv,
        gain * baseline.amplitude_error_uv,
        reading.amplitude_change_error * baseline.amplitude_uv,
    ])  # fmt: skip
    differs = abs(drawn.amplitude_uv - reading.tracked_amplitude_uv) > 2 * np.linalg.norm(errors)
    assert not differs or words.CATCHING_UP in said
