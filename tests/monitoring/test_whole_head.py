"""Many leads, each with its own mixture of the noise and of the response's generators."""

import numpy as np
import pytest
from scipy import signal

import sephil
from sephil import Channel, Pipeline, Settings, Stream
from sephil.sync.montage import Montage
from tests.helpers import bumps

LEADS, SWEEPS, CHANGE_AT = 24, 300, 180
ONSETS = np.round((2 + np.arange(SWEEPS) / 5.1) * 2500).astype(int)
TIME_MS = np.arange(400) / 2.5


def head(seed, gain=1.0, tail_uv=0.0, unseen_uv=0.0):
    """Forty sources of noise, so the primary's cannot be cancelled. Only the cortex changes.

    A lasting wave of `unseen_uv` lies under the first peaks, in every lead but the primary.
    """
    rng = np.random.default_rng(seed)
    sources = signal.lfilter([1], [1, -0.9], rng.normal(size=(40, ONSETS[-1] + 500)))
    samples = sources.T @ rng.normal(0, 0.13, (40, LEADS))
    samples += rng.normal(0, 0.3, samples.shape)
    fields = rng.normal(0, 0.6, (3, LEADS))
    fields[:, 0] = 1
    first, second = bumps(TIME_MS, (1.3, 38, 2.8)), bumps(TIME_MS, (-1.3, 47, 3.5), (0.5, 61, 6))
    cortex = np.outer(first, fields[0]) + np.outer(second, fields[1])
    stays = np.outer(bumps(TIME_MS, (0.5, 27, 1.3)), fields[2])
    decays = np.exp(-TIME_MS[:, None] / rng.uniform(5, 30, LEADS))
    stays += tail_uv * rng.normal(size=LEADS) * (decays + 20 * (TIME_MS[:, None] < 0.5))
    stays += np.outer(bumps(TIME_MS, (unseen_uv, 42, 2)), np.sin(np.arange(LEADS)))
    for number, onset in enumerate(ONSETS):
        samples[onset : onset + len(TIME_MS)] += stays + cortex * (
            gain if number >= CHANGE_AT else 1
        )
    return samples


def monitor(samples):
    references = samples[:, 1:] if samples.shape[1] > 1 else None
    return sephil.monitor(
        samples[:, 0], references, ONSETS, 2500, baseline_sweeps=150, nerve="tibial"
    )


def after_the_change(summary):
    """The mean gain, and what a sweep tells."""
    is_after = summary.sweeps["sample"] >= ONSETS[CHANGE_AT + 20]
    gains, weights = summary.sweeps["gain"][is_after], summary.sweeps["gain_error"][is_after] ** -2
    return np.average(gains, weights=weights), weights.mean()


@pytest.mark.parametrize("seed", range(2))
def test_a_cap_tells_several_times_as_much_and_alarms_within_seconds(seed):
    samples = head(seed, 0.3)
    whole, alone = monitor(samples), monitor(samples[:, :1])
    gain, information = after_the_change(whole)
    assert gain == pytest.approx(0.3, abs=0.1) and information > 4 * after_the_change(alone)[1]
    (alarm,) = (event for event in whole.events if event.kind == "alarm")
    assert 0 < alarm.time_s - ONSETS[CHANGE_AT] / 2500 < 4


@pytest.mark.parametrize("leads", [3, 6, LEADS])
def test_the_tail_in_the_other_leads_does_not_stand_in_for_a_lost_response(leads):
    summary = monitor(head(2, 0, tail_uv=6)[:, :leads])
    assert summary.readings[0].state == "alarm" and abs(after_the_change(summary)[0]) < 0.25


@pytest.mark.parametrize(("seed", "leads"), [(4, 8), (5, LEADS)])
def test_a_lasting_wave_in_the_other_leads_does_not_hide_the_primarys_loss(seed, leads):
    summary = monitor(head(seed, 0, unseen_uv=3)[:, :leads])
    assert after_the_change(summary)[0] > 0.5, "the head must be misled, or this shows nothing"
    assert summary.readings[0].state == "alarm"


@pytest.mark.parametrize("fault", ["flat", "missing", "quiet", "loose", "hum"])
def test_leads_that_go_bad_raise_no_alarm_and_the_rest_go_on(fault):
    samples, rng = head(3), np.random.default_rng(0)
    bad = samples[ONSETS[CHANGE_AT] :, 1:4]
    hum = 200 * np.sin(np.arange(len(bad)) * np.pi / 25)[:, None]
    noise = rng.normal(size=bad.shape)
    bad[:] = {"flat": 0, "missing": np.nan, "quiet": 0.05 * noise, "loose": 100 * noise}.get(
        fault, hum + 0.3 * noise
    )
    summary = monitor(samples)
    assert [event.kind for event in summary.events] == ["baseline"]
    gain, information = after_the_change(summary)
    assert gain == pytest.approx(1, abs=0.15)
    assert information > 3 * after_the_change(monitor(samples[:, :1]))[1]


@pytest.mark.parametrize(
    ("settings", "references"),
    [
        ({"primary": "Cz"}, ["Fz", "Pz", "knee"]),
        ({"primary": "Cz-Fz"}, ["Pz-Fz", "knee-Fz"]),
        ({"primary": ("Cz", "Pz"), "levels": {"knee": "peripheral"}}, ["Fz", "Pz"]),
        ({}, ["Fz", "Pz", "knee"]),
    ],
)
def test_all_means_every_other_signal_of_the_primarys_kind(settings, references):
    others = Channel("TRIG", None, "trigger"), Channel("time", None, "other"), Channel("aux", None)
    stream = Stream(5000, (*map(Channel, ("Cz", "Fz", "Pz", "knee")), *others))
    montage = Montage(stream, Settings(reference="all", nerve="tibial", **settings))
    first, *rest = montage.derivations[0]
    assert [montage.labels[at] for at in first.references] == references
    assert all(not each.references for each in rest if each.level != "cortical")


def test_a_channel_that_is_called_all_is_still_that_channel():
    stream = Stream(5000, tuple(map(Channel, ("Cz", "Fz", "ALL"))), has_markers=True)
    assert Pipeline(
        stream, Settings(primary="Cz", reference="all", nerve="tibial")
    ).montage.labels == ["Cz", "ALL"]
