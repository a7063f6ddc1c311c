import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sephil
from sephil import Chunk, Gap
from sephil.core.records import Action
from sephil.extraction.published.methods import METHODS
from sephil.simulation.scenarios import Limb, Scenario
from tests.helpers import READS_NOTICES, analyse_arrays, analyse_rig, scene, simulate, tibial

BUSY = Scenario(snr_db=3, limbs=(Limb(gain=((5, 1), (5.1, 0))), Limb("right")), controls=True)


def plain(records):
    return [
        repr([hash(v.tobytes()) if hasattr(v, "tobytes") else v for v in flat(record)])
        for record in records
    ]


def flat(record):
    values = dict(vars(record))
    return (
        [*vars(values.pop("estimate")).values(), *values.values()]
        if "estimate" in values
        else values.values()
    )


@pytest.mark.parametrize(
    ("method", "trigger"),
    [("auto", None), ("auto", "artifact"), ("rlm", None), ("mcranc", "clock")],
)
@settings(max_examples=4)
@given(cuts=st.sets(st.integers(1, 34_999), min_size=3, max_size=40))
def test_chunking_changes_nothing(method, trigger, cuts):
    assert in_chunks(method, trigger, frozenset(cuts)) == in_chunks(method, trigger, frozenset())


@cache
def in_chunks(method, trigger, cuts):
    rig, samples = simulate(7, Scenario(snr_db=3) if trigger else BUSY)
    edges = sorted({0, 31_000, *cuts, len(samples)})
    extra = {"gap": Gap("test"), "actions": (Action("note", "here"),)}
    chunks = [
        Chunk(samples[a:b], **(extra if a == 31_000 else {})) for a, b in itertools.pairwise(edges)
    ]
    return plain(analyse_rig(rig, chunks, method=method, trigger=trigger, baseline_sweeps=8)[1])


@pytest.mark.parametrize("method", ["auto", "rlm"])
@pytest.mark.parametrize("sweeps", [None, 40])
@READS_NOTICES
def test_a_file_agrees_with_a_live_run_within_the_stated_error(method, sweeps):
    primary, reference, onsets = scene(sweeps=150, noise_uv=1, gains=np.arange(150) < 110)
    primary[onsets[:, None] + np.arange(100)] += 300 * np.exp(-np.arange(100) / 5)
    reference[onsets[:, None] + np.arange(3)] += 300
    primary[onsets[85] : onsets[95]] *= 0.01  # a lead that comes off for a while
    quick = sephil.extract(
        primary, reference, onsets, method=method, sweeps=sweeps, nerve="tibial", rate_hz=5000
    )
    summary = analyse_arrays(primary, reference, onsets, method=method, sweeps=sweeps)[0]
    assert "check the lead" in summary.rejections and summary.events[-1].kind == "alarm"
    # A file's sweeps are weighed in batches, so the two are no longer the same bit for bit.
    live = summary.readings[0].estimate
    # A lead stays in doubt for up to 8 sweeps, which a file keeps or rejects as a whole.
    assert quick.verdict == live.verdict and quick.sweeps == pytest.approx(live.sweeps, abs=8)
    assert np.mean(np.abs(quick.waveform_uv - live.waveform_uv) < live.error_uv) > 0.95


def test_time_goes_on_through_an_outage():
    rig, samples = simulate(8)
    nothing = samples[:0]
    chunks = [
        samples[:25_000],
        *(
            Chunk(nothing, actions=(Action("silence", waited_s=s), Action("note", waited_s=s)))
            for s in (1, 16)
        ),
    ]
    waiting = analyse_rig(rig, chunks)[0]
    assert [e.time_s for e in waiting.events if e.kind == "note"] == pytest.approx(
        [6, 21], abs=0.01
    )
    assert waiting.readings[0].age_s == pytest.approx(16.1, abs=0.11)
    for gap, end_s in ((Gap("unplugged"), 24), (Gap("counted", 50_000, True), 18), (None, 8)):
        after = analyse_rig(rig, [*chunks, Chunk(samples[25_000:], gap=gap)])[0]
        assert after.readings[0].time_s == pytest.approx(end_s)


def test_nothing_depends_on_later_samples():
    rig, samples = simulate(6)
    pipelines = [sephil.Pipeline(rig.stream, rig.analysis()) for _ in range(2)]
    early, whole = pipelines[0].process(samples[:22_222]), pipelines[1].process(samples)
    assert len(early) > 20 and plain(early) == plain(whole[: len(early)])


@pytest.mark.parametrize("method", [*METHODS, "rlm+wavelet"])
@pytest.mark.parametrize("with_reference", [True, False])
def test_every_method_finds_a_clear_response(method, with_reference):
    primary, reference, onsets = scene(sweeps=60, noise_uv=0.6)
    estimate = sephil.extract(
        primary,
        reference if with_reference else None,
        onsets,
        method=method,
        nerve="tibial",
        rate_hz=5000,
    )
    assert estimate.present and estimate.sweeps == 60
    assert estimate.latency_ms == pytest.approx(37.8, abs=1.5)
    assert sephil.measures.correlation(estimate.waveform_uv, tibial(estimate.time_ms)) > 0.85


@pytest.mark.parametrize("method", METHODS)
def test_no_method_shows_peaks_in_noise(method):
    estimate = sephil.extract(*scene(gains=0), method=method, nerve="tibial", rate_hz=5000)
    assert not estimate.present and np.isnan([estimate.latency_ms, estimate.amplitude_uv]).all()


@pytest.mark.parametrize("level", [0.0, 7.0, np.nan])
@pytest.mark.parametrize("method", ["auto", "rlm"])
def test_a_dead_primary_gives_no_sweeps(method, level):
    primary, reference, onsets = scene(sweeps=10)
    estimate = sephil.extract(
        np.full_like(primary, level), reference, onsets, method=method, nerve="tibial", rate_hz=5000
    )
    assert (estimate.sweeps, estimate.present) == (0, False)


def test_average_is_the_plain_mean_of_the_last_sweeps_under_the_limit():
    primary, _, onsets = scene()
    primary[onsets[35] + 200] = 500
    estimate = sephil.extract(
        primary,
        None,
        onsets,
        method="average",
        band_hz=None,
        sweeps=10,
        nerve="tibial",
        rate_hz=5000,
    )
    kept = np.delete(onsets, 35)[-10:]
    np.testing.assert_allclose(
        estimate.waveform_uv, primary[kept[:, None] + np.arange(50, 551)].mean(axis=0)
    )


@pytest.mark.parametrize("method", ["rlm", "auto"])
@pytest.mark.parametrize("noise_uv", [0.05, 0.0])
def test_a_large_clean_response_is_not_taken_for_an_impulse(method, noise_uv):
    estimate = sephil.extract(
        *scene(gains=20, noise_uv=noise_uv),
        method=method,
        band_hz=None,
        nerve="tibial",
        rate_hz=5000,
    )
    assert estimate.amplitude_uv == pytest.approx(20 * np.ptp(tibial(estimate.time_ms)), rel=0.2)


def test_mcranc_says_when_it_had_no_quiet_lead_in():
    primary, reference, onsets = scene(sweeps=10)
    events = sephil.monitor(
        primary[9900:],
        reference[9900:],
        onsets - 9900,
        method="mcranc",
        nerve="tibial",
        rate_hz=5000,
    ).events
    assert any("no quiet lead-in" in event.text for event in events)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nerve": "radial"}, "Choose from: tibial, median"),
        ({"method": "rsl"}, "Choose from: average"),
        ({"onsets": [0.5, 0.7]}, "whole sample indices"),
        ({"onsets": []}, "empty"),
        ({"references": np.zeros((2, 5000))}, "references has shape"),
        ({"window_ms": (50, 10)}, "end of window_ms"),
        ({"window_ms": (0, 1e7)}, "end of window_ms"),
        ({"rate_hz": 1e9}, "sampling rate"),
        ({"rate_hz": 100}, "too low"),
        ({"taps": 4}, "tunes itself"),
    ],
)
def test_bad_arguments_name_their_cause(change, message):
    arguments = {"primary": np.zeros(5000), "references": None, "onsets": [100]} | change
    with pytest.raises(sephil.InputError, match=message):
        sephil.extract(**{"rate_hz": 5000, "nerve": "tibial"} | arguments)
