"""The delay to an alarm, and false alarms, at -15 dB: sephil beside a moving average."""

import math

import numpy as np

import sephil
from benchmarks import clinic, noise, output
from benchmarks.scenes import LOSS, STIMULUS_HZ, Change, Scene, make_scene
from benchmarks.signals import RATE_HZ

BASELINE_SWEEPS, CHANGE_AT, SWEEPS = 200, 300, 600
HARMFUL = {
    "loss": LOSS,
    "fall to 35%": Change(0.35, 0.35),
    "first peaks to 30%": Change(first_peaks=0.3),
    "delay of 15%": Change(delay=1.15),
}
HARMLESS = Change(0.85, 0.85, 1.02)


def alarm_times_s(scene: Scene, baseline_sweeps: int) -> list[float]:
    events = scene.given_to(sephil.monitor, baseline_sweeps=baseline_sweeps).events
    return [event.time_s for event in events if event.kind == "alarm"]


def main() -> None:
    noises, seeds = noise.from_command_line(__doc__, runs=10)
    cases = [(each, 1000 * at + seed) for at, each in enumerate(noises.values()) for seed in seeds]
    quiet_min = len(cases) * (SWEEPS - BASELINE_SWEEPS) / STIMULUS_HZ / 60
    rows = []
    for name, monitor in (("sephil", alarm_times_s), ("moving average", clinic.alarm_times_s)):
        delays_s = {kind: list[float]() for kind in HARMFUL}
        false = 0
        for samples, seed in cases:
            for kind, change in HARMFUL.items():
                scene = make_scene(samples, seed, SWEEPS, change=change, change_at=CHANGE_AT)
                after_s = np.subtract(
                    monitor(scene, BASELINE_SWEEPS), scene.onsets[CHANGE_AT] / RATE_HZ
                )
                delays_s[kind].append(after_s[after_s >= 0].min(initial=math.inf))
            scene = make_scene(samples, seed, SWEEPS, change=HARMLESS, change_at=CHANGE_AT)
            false += len(monitor(scene, BASELINE_SWEEPS))
        medians = [f"{np.median(each):.1f}" for each in delays_s.values()]
        missed = output.count(np.isinf(list(delays_s.values())).ravel())
        rows.append((name, *medians, missed, f"{false} in {quiet_min:.0f} min"))
    headings = ("monitor", *(f"{kind}, s" for kind in HARMFUL), "missed", "false alarms")
    output.table("alarms", headings, rows)


if __name__ == "__main__":
    main()
