"""One estimate from a table of sweeps, whatever they were cut from."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sephil
from sephil.extraction.auto import fitting, summing
from sephil.extraction.estimate import estimate
from sephil.formats.read.memory import ArrayFile
from sephil.results.groups import Grouping
from sephil.sync.finding import find_sweeps
from sephil.sync.sweeps import LevelBatch
from tests.helpers import READS_NOTICES, analyse_arrays, counted, scene

TIBIAL = sephil.Settings(nerve="tibial", sweeps=None)


def sweeps_of(primary, reference, onsets, size=None, chosen=TIBIAL):
    file = ArrayFile(primary, reference, onsets, 5000)
    return find_sweeps(file.stream, chosen, lambda asked: file.chunks(size or asked))


@settings(max_examples=8)
@given(size=st.integers(200, 200_000))
def test_any_chunks_give_the_same_estimate_and_every_stimulus_in_order(size):
    primary, _, onsets = scene(sweeps=150)
    primary[onsets[70] : onsets[73]] = np.nan
    one, other = (
        estimate(sweeps_of(primary, None, onsets, each), single_sweeps=True)
        for each in (size, 10**6)
    )
    assert one.as_json() == other.as_json()
    np.testing.assert_equal(one.sweeps, other.sweeps)
    assert [stimulus.sample for stimulus in one.stimulus_records] == list(onsets)
    assert (one.accepted, one.rejected) == (147, 3)


def test_a_batch_holds_the_samples_around_each_onset():
    primary, _, onsets = scene(sweeps=100)
    sweeps = sweeps_of(primary, None, onsets, chosen=replace(TIBIAL, band_hz=None, blank_ms=0))
    batches = [b for b in sweeps.batches() if isinstance(b, LevelBatch) and b.rows]
    span = sweeps.levels[0].span
    expected = primary[onsets[:, None] + np.arange(-span.onset, span.stop)]
    assert [row for batch in batches for row in batch.rows] == list(range(100))
    np.testing.assert_array_equal(np.vstack([b.sweeps.samples[:, :, 0] for b in batches]), expected)


def test_a_selection_of_rows_is_estimated_from_those_rows_alone():
    gains = np.where(np.arange(120) % 3, 1, 4)
    sweeps = sweeps_of(*scene(sweeps=120, noise_uv=0.5, gains=gains))
    for gain in (1, 4):
        found = estimate(sweeps.select(np.flatnonzero(gains == gain))).estimates[0]
        assert found.sweeps == np.sum(gains == gain)
        assert found.amplitude_uv == pytest.approx(1.93 * gain, rel=0.05)


def test_a_file_and_a_live_run_agree():
    made = scene(sweeps=120, noise_uv=1)
    live = analyse_arrays(*made, sweeps=None)[0].estimates[0]
    whole = estimate(sweeps_of(*made)).estimates[0]
    np.testing.assert_allclose(whole.average_uv, live.average_uv, atol=1e-9)
    assert abs(whole.amplitude_uv - live.amplitude_uv) < live.amplitude_error_uv


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_more_sweeps_take_only_a_row_of_the_table_each():
    def least_bytes(sweeps):  # of two runs, since the first may fill a cache
        made = scene(sweeps=sweeps)
        return min(peak_bytes(lambda: estimate(sweeps_of(*made))) for _ in range(2))

    few, many = least_bytes(600), least_bytes(1800)  # with fewer, the batches are not yet full
    assert (many - few) / 1200 < 1500  # bytes, where a sweep's samples have 15,000


def test_a_group_keeps_its_result_but_not_its_fit():
    sweeps = sweeps_of(*scene(sweeps=60))

    def in_groups(count):
        grouping = Grouping("block", tuple(range(count)), {})
        return estimate(sweeps.grouped(grouping, np.arange(60) * count // 60))

    in_groups(2)
    few, many = peak_bytes(lambda: in_groups(2)), peak_bytes(lambda: in_groups(30))
    assert (many - few) / 28 < 250_000  # bytes, where a fit has 2,000,000


def arrays_of(record):
    for each in record:
        yield from arrays_of(each) if isinstance(each, tuple) else [each] * hasattr(each, "flags")


def test_a_file_is_fitted_once_and_a_fit_is_pure_and_frozen(monkeypatch):
    fits = counted(monkeypatch, summing, "fit")
    sephil.extract(*scene(sweeps=300), nerve="tibial", rate_hz=5000)
    ((summed,),) = fits
    before = [each.copy() for each in arrays_of(summed)]
    first, second = (list(arrays_of(fitting.fit(summed))) for _ in range(2))
    assert len(first) > 10 and not any(each.flags.writeable for each in first)
    assert all(map(np.array_equal, [*first, *before], [*second, *arrays_of(summed)]))


@pytest.mark.parametrize(("kept", "used"), [(0, False), (1, True)])
@READS_NOTICES
def test_quiet_sweeps_in_a_file_count_only_if_they_hold_the_response(kept, used):
    gains = np.where(np.arange(200) < 100, 1, kept)
    primary, reference, onsets = scene(sweeps=200, noise_uv=2, gains=0)
    primary[onsets[100] - 200 :] *= 0.02
    primary += scene(sweeps=200, noise_uv=0, gains=2 * gains)[0]
    estimate = sephil.extract(primary, reference, onsets, nerve="tibial", rate_hz=5000)
    assert (estimate.sweeps > 190) == used
    assert estimate.amplitude_uv == pytest.approx(3.86, rel=0.15)
