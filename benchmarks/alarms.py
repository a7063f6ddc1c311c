"""The delay to an alarm, and false alarms, at -15 dB: sephil beside moving averages."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import sephil
from benchmarks import clinic, noise, output
from benchmarks.scenes import LOSS, STIMULUS_HZ, Change, Scene, make_scene
from benchmarks.signals import RATE_HZ
from sephil.core.records import Floats
from sephil.extraction.matching import weight_of

BASELINE_SWEEPS, CHANGE_AT, SWEEPS = 200, 300, 600
QUIET_MIN = (SWEEPS - BASELINE_SWEEPS) / STIMULUS_HZ / 60  # that each harmless run is watched for
HARMFUL = {
    "loss": LOSS,
    "fall to 35%": Change(0.35, 0.35),
    "first peaks to 30%": Change(first_peaks=0.3),
    "delay of 15%": Change(delay=1.15),
}
HARMLESS = Change(0.85, 0.85, 1.02)


class Outcome(NamedTuple):
    alarms_s: list[float]
    ends_ok: bool


class Trial(NamedTuple):
    """One stretch of noise, with each change in turn."""

    delays_s: list[float]  # for each harmful change; infinite if it was missed
    missed_as_ok: int
    false_alarms: int


def by_sephil(scene: Scene) -> Outcome:
    summary = scene.given_to(sephil.monitor, baseline_sweeps=BASELINE_SWEEPS)
    alarms_s = [event.time_s for event in summary.events if event.kind == "alarm"]
    return Outcome(alarms_s, summary.readings[0].state == "ok")


def by_moving_average(scene: Scene, regress: bool = False, confirmed: bool = False) -> Outcome:
    scene = clinic.regressed(scene) if regress else scene
    return Outcome(*clinic.alarms(scene, BASELINE_SWEEPS, confirmed))


MONITORS = {
    "sephil": by_sephil,
    "moving average": by_moving_average,
    "confirmed": partial(by_moving_average, confirmed=True),
    "regressed": partial(by_moving_average, regress=True),
    "regressed and confirmed": partial(by_moving_average, regress=True, confirmed=True),
}


def delay_s(scene: Scene, change_at: int, alarms_s: list[float]) -> float:
    """From the first changed sweep to the next alarm; infinite if there is none."""
    after_s = np.subtract(alarms_s, scene.onsets[change_at] / RATE_HZ)
    return float(after_s[after_s >= 0].min(initial=math.inf))


def least_delay_s(run: sephil.Summary, change_sample: int, gain: float) -> float:
    """Lorden's bound for one false alarm an hour, if the baseline and the fall were known exactly.

    It is the evidence needed, over that which each sweep brings at its measured noise.
    """
    errors = run.sweeps["gain_error"][run.sweeps["sample"] >= change_sample]
    information = np.nan_to_num(weight_of(errors**-2.0)).mean()
    evidence_per_s = STIMULUS_HZ * (1 - gain) ** 2 * information / 2
    return math.log(3600 * STIMULUS_HZ) / evidence_per_s if information else math.inf


def trial(monitor: Callable[[Scene], Outcome], samples: Floats, seed: int) -> Trial:
    delays_s, missed_as_ok = [], 0
    for change in HARMFUL.values():
        scene = make_scene(samples, seed, SWEEPS, change=change, change_at=CHANGE_AT)
        outcome = monitor(scene)
        delays_s.append(delay_s(scene, CHANGE_AT, outcome.alarms_s))
        missed_as_ok += math.isinf(delays_s[-1]) and outcome.ends_ok
    harmless = make_scene(samples, seed, SWEEPS, change=HARMLESS, change_at=CHANGE_AT)
    return Trial(delays_s, missed_as_ok, len(monitor(harmless).alarms_s))


def bound_s(samples: Floats, seed: int) -> float:
    fall = HARMFUL["fall to 35%"]
    scene = make_scene(samples, seed, SWEEPS, change=fall, change_at=CHANGE_AT)
    run = scene.given_to(sephil.monitor, baseline_sweeps=BASELINE_SWEEPS)
    return least_delay_s(run, scene.onsets[CHANGE_AT], fall.first_peaks)


def figures(trials: list[Trial]) -> list[object]:
    delays_s = np.array([each.delays_s for each in trials])
    return [
        *(f"{median:.1f}" for median in np.median(delays_s, axis=0)),
        output.count(np.isinf(delays_s).ravel()),
        sum(each.missed_as_ok for each in trials),
        f"{sum(each.false_alarms for each in trials)} in {len(trials) * QUIET_MIN:.0f} min",
    ]


def main() -> None:
    noises, seeds = noise.from_command_line(__doc__, runs=10)
    print(
        *(f"{kind}: {len(each) / RATE_HZ:.0f} s of noise" for kind, each in noises.items()),
        sep="; ",
    )
    rows = []
    for name, monitor in MONITORS.items():
        trials = {
            kind: [trial(monitor, samples, 1000 * at + seed) for seed in seeds]
            for at, (kind, samples) in enumerate(noises.items())
        }
        if len(trials) > 1:
            trials["all"] = [each for own in trials.values() for each in own]
        rows += [(name, kind, *figures(own)) for kind, own in trials.items()]
    delays = (f"{kind}, s" for kind in HARMFUL)
    headings = ("monitor", "noise", *delays, "never alarmed", "and read ok", "false alarms")
    output.table("alarms", headings, rows)
    bounds = [
        (kind, float(np.median([bound_s(samples, 1000 * at + seed) for seed in seeds])))
        for at, (kind, samples) in enumerate(noises.items())
    ]
    output.table("alarm bounds", ("noise", "least delay for a fall to 35%, s"), bounds)


if __name__ == "__main__":
    main()
