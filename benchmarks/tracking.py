"""The delay to an alarm on whole heads, when the cortical waves fall to 35% and the rest stay."""

import itertools

import numpy as np

import sephil
from benchmarks import output
from benchmarks.alarms import delay_s
from benchmarks.caps import Cap, make_head
from benchmarks.heads import REFERENCES, from_command_line

BASELINE_SWEEPS, CHANGE_AT, SWEEPS, GAIN = 250, 350, 650, 0.35


def trial(cap: Cap, seed: int, references: str) -> tuple[float, bool]:
    """The delay, which is infinite if there was no alarm; and whether one came before the fall."""
    scene = make_head(cap, seed, SWEEPS, references, CHANGE_AT, GAIN)
    events = scene.given_to(sephil.monitor, baseline_sweeps=BASELINE_SWEEPS).events
    alarms = [event for event in events if event.kind == "alarm"]
    is_early = any(alarm.sample < scene.onsets[CHANGE_AT] for alarm in alarms)
    return delay_s(scene, CHANGE_AT, [alarm.time_s for alarm in alarms]), is_early


def main() -> None:
    caps, seeds = from_command_line(__doc__, runs=8)
    rows = []
    for name, references in itertools.product(caps, REFERENCES):
        delays_s, early = zip(*(trial(caps[name], seed, references) for seed in seeds))
        counts = output.count(np.isinf(delays_s)), output.count(early)
        rows.append((name, references, float(np.median(delays_s)), *counts))
    output.table("tracking", ("cap", "references", "median, s", "missed", "too early"), rows)


if __name__ == "__main__":
    main()
