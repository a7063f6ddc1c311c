"""The delay to an alarm on whole heads, when the cortical waves fall to 35% and the rest stay."""

import itertools

import numpy as np

import sephil
from benchmarks import output
from benchmarks.alarms import delay_s, least_delay_s
from benchmarks.caps import Cap, make_head
from benchmarks.heads import REFERENCES, from_command_line

BASELINE_SWEEPS, CHANGE_AT, SWEEPS, GAIN = 250, 350, 650, 0.35


def trial(cap: Cap, seed: int, references: str) -> tuple[float, float, bool]:
    """The delay, which is infinite without an alarm; its bound; and whether one came too early."""
    scene = make_head(cap, seed, SWEEPS, references, CHANGE_AT, GAIN)
    run = scene.given_to(sephil.monitor, baseline_sweeps=BASELINE_SWEEPS)
    alarms = [event for event in run.events if event.kind == "alarm"]
    is_early = any(alarm.sample < scene.onsets[CHANGE_AT] for alarm in alarms)
    delay = delay_s(scene, CHANGE_AT, [alarm.time_s for alarm in alarms])
    return delay, least_delay_s(run, scene.onsets[CHANGE_AT], GAIN), is_early


def main() -> None:
    caps, seeds = from_command_line(__doc__, runs=8)
    rows = []
    for name, references in itertools.product(caps, REFERENCES):
        delays_s, bounds_s, early = zip(*(trial(caps[name], seed, references) for seed in seeds))
        counts = output.count(np.isinf(delays_s)), output.count(early)
        rows.append((name, references, *np.median([delays_s, bounds_s], axis=1).tolist(), *counts))
    headings = ("cap", "references", "median, s", "bound, s", "missed", "too early")
    output.table("tracking", headings, rows)


if __name__ == "__main__":
    main()
