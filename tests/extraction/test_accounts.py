"""The plain average beside every estimate, and input that cannot give a true one."""

import csv

import numpy as np
import pytest

import sephil
from sephil.core.nerves import NERVES
from sephil.extraction.peaks import Plain, with_peaks
from tests.helpers import scene, tibial


@pytest.mark.parametrize("method", ["auto", "average", "rlm"])
def test_the_average_is_the_plain_mean_of_the_latest_sweeps(method):
    primary, reference, onsets = scene(sweeps=60)
    estimate = sephil.extract(
        primary,
        reference,
        onsets,
        method=method,
        band_hz=None,
        sweeps=25,
        nerve="tibial",
        rate_hz=5000,
    )
    rows = np.round(5 * estimate.time_ms).astype(int)
    np.testing.assert_allclose(estimate.average_uv, primary[onsets[-25:, None] + rows].mean(axis=0))
    assert not estimate.artifact_uv.any()


def test_the_accounts_reach_the_json_the_recording_and_the_csv(cli):
    live = cli("demo", "--duration", 6, "--speed", "max", "--out", "a.h5", "--json").json
    stored = cli("info", "a.h5", "--json").json
    assert cli("export", "a.h5", "--out", "a.csv").status == 0
    with open("a-waveforms.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["estimate"] == "final"]
    for curve in ("average_uv", "artifact_uv"):
        values = live["traces"][0][curve]
        assert np.ptp(values) > 0.5
        np.testing.assert_allclose(stored["traces"][0][curve], values, atol=1e-5)
        np.testing.assert_allclose([float(row[curve]) for row in rows], values, atol=1e-5)


@pytest.mark.parametrize("factor", [1e-6, 1e-3])
def test_a_signal_in_volts_is_never_absent(factor):
    primary, reference, onsets = scene(
        sweeps=200, noise_uv=0.8, gains=0
    )  # enough to rule out 0.3 µV
    assert (
        sephil.extract(primary, reference, onsets, nerve="tibial", rate_hz=5000).verdict == "absent"
    )
    with pytest.warns(UserWarning, match="may be in volts"):
        estimate = sephil.extract(
            factor * primary, factor * reference, onsets, nerve="tibial", rate_hz=5000
        )
    assert estimate.verdict == "cannot tell" and "volts" in estimate.reason


@pytest.mark.parametrize(("factor", "told"), [(2500, True), (200, False)])
def test_a_response_of_millivolts_gets_a_notice(factor, told):
    primary, reference, onsets = scene()
    events = sephil.monitor(
        factor * primary, reference, onsets, nerve="tibial", rate_hz=5000
    ).events
    assert any("too large for an SEP" in event.text for event in events) == told


def test_an_average_says_that_its_limit_rejected_every_sweep():
    summary = sephil.monitor(
        *scene(lambda t: 300 * tibial(t)), method="average", nerve="tibial", rate_hz=5000
    )
    estimate = summary.readings[0].estimate
    assert estimate.sweeps == 0 and "±100 µV" in estimate.reason and "reject_uv" in estimate.reason
    assert any(estimate.reason in event.text for event in summary.events)


def test_too_few_sweeps_for_any_verdict_are_refused():
    with pytest.raises(sephil.InputError, match="fewer than 5 sweeps"):
        sephil.extract(*scene(), sweeps=4, nerve="tibial", rate_hz=5000)
    assert sephil.extract(
        *scene(lambda t: 5 * tibial(t)), sweeps=5, nerve="tibial", rate_hz=5000
    ).present


@pytest.mark.parametrize(("sign", "named"), [(1, True), (-1, False)])
def test_no_peak_is_named_that_the_plain_average_contradicts(sign, named):
    time_ms = np.arange(50, 551) / 5
    wave, error = tibial(time_ms), np.full(len(time_ms), 0.05)
    estimate = sephil.Estimate(
        time_ms=time_ms, waveform_uv=wave, error_uv=error, sweeps=100, verdict="present"
    )
    found = with_peaks(
        estimate, NERVES["tibial"]["cortical"].response(), np.diag(error), Plain(sign * wave, error)
    )
    assert bool(found.peaks) == named
