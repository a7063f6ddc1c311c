"""Judging, fitting and drawing each go at their own pace."""

from collections import defaultdict

import numpy as np
import pytest

import sephil
from sephil.extraction.auto import tracker
from sephil.monitoring import field
from sephil.pipeline import scheduler
from tests.helpers import analyse_arrays, counted, scene, tibial

TRACES, CHUNK, LOST_AT, RATE_HZ = 12, 100, 90, 5000


def many_traces(traces=TRACES, **settings):
    rng, onsets = np.random.default_rng(0), scene(sweeps=120)[2]
    samples, rows = rng.standard_normal((onsets[-1] + 1000, traces + 1)), np.arange(700)
    samples[onsets[:LOST_AT, None] + rows, :traces] += 3 * tibial(rows / 5)[:, None]
    channels = tuple(sephil.Channel(f"lead {number}") for number in range(traces + 1))
    settings = {"primary": tuple(range(1, traces + 1)), "reference": traces + 1} | settings
    stream = sephil.Stream(RATE_HZ, channels, has_markers=True)
    return sephil.Pipeline(stream, sephil.Settings(nerve="tibial", **settings)), samples, onsets


@pytest.fixture(scope="module")
def chunks():
    """For each chunk of a run in which every trace alarms: its fits, drawings and records."""
    with pytest.MonkeyPatch.context() as patch:
        fits, drawings = counted(patch, scheduler, "fit"), counted(patch, tracker, "describe")
        (pipeline, samples, onsets), done = many_traces(), []
        for at in range(0, len(samples), CHUNK):
            markers = () if at else tuple(map(sephil.Marker, onsets))
            records = pipeline.process(sephil.Chunk(samples[at : at + CHUNK], markers))
            done.append((len(fits), len(drawings), records))
            fits.clear()
            drawings.clear()
    return done


def of_kind(chunks, kind):
    return [each for _, _, records in chunks for each in records if isinstance(each, kind)]


def test_no_chunk_has_two_fits_and_none_that_judges_has_a_fit_or_a_drawing(chunks):
    assert sum(each.kind == "alarm" for each in of_kind(chunks, sephil.Event)) == TRACES
    assert max(fits for fits, _, _ in chunks) == 1
    judging = [each for each in chunks if of_kind([each], sephil.Stimulus)]
    assert len(judging) == 120 and not any(fits or drawings for fits, drawings, _ in judging)


def test_fits_stay_within_their_budget_and_drawings_come_about_once_a_second(chunks):
    seconds, (fits, drawings) = len(chunks) * CHUNK / RATE_HZ, np.sum([c[:2] for c in chunks], 0)
    urgent = TRACES + len(of_kind(chunks, sephil.Event))
    saved, each_second = 16, 1.5  # the budget that docs/architecture.md states
    assert urgent / 2 < fits <= urgent + saved + each_second * seconds
    assert 0.8 < drawings / TRACES / seconds < 1.3


def test_a_reading_follows_every_sweep_with_a_waveform_at_most_a_second_old(chunks):
    drawn_at = {}
    for chunk in chunks:
        readings = of_kind([chunk], sephil.Reading)
        assert len(readings) >= TRACES * len(of_kind([chunk], sephil.Stimulus))
        for each in (each for each in readings if each.accepted):
            assert each.time_s - drawn_at.setdefault(each.estimate, each.time_s) <= 1


def test_a_baseline_and_an_alarm_are_followed_by_a_fit_of_their_own_sweeps(chunks):
    readings = defaultdict(list)
    for each in of_kind(chunks, sephil.Reading):
        readings[each.trace].append(each)
    for baseline in of_kind(chunks, sephil.Baseline):
        shown = next(each for each in readings[baseline.trace] if each.state == "ok").estimate
        assert shown.amplitude_uv == baseline.estimate.amplitude_uv
    for own in readings.values():
        alarm = next(each for each in own if each.state == "alarm")
        soon = [each for each in own if each.time_s < alarm.time_s + 0.7][-1]
        assert soon.estimate.sweeps <= 10 and alarm.estimate is not soon.estimate


def test_the_close_has_a_fit_of_all_its_sweeps(monkeypatch):
    fits = counted(monkeypatch, scheduler, "fit")
    summary = analyse_arrays(*scene(sweeps=47))[0]
    assert fits[-1][0].sums.sweeps == summary.estimates[0].sweeps == 47


def test_traces_with_the_same_leads_share_the_whitening_of_their_head(monkeypatch):
    whitenings = counted(monkeypatch, field, "Components")
    pipeline, samples, onsets = many_traces(4, reference="all")
    pipeline.process(sephil.Chunk(samples[:70_000], tuple(map(sephil.Marker, onsets))))
    assert [each.state for each in pipeline.finish()[-4:]] == ["ok"] * 4 and len(whitenings) == 1
