"""The delay to an alarm on whole heads, when the cortical waves fall to 35% and the rest stay."""

import itertools
import math

import numpy as np

import sephil
from benchmarks import output
from benchmarks.caps import Cap, make_head
from benchmarks.heads import REFERENCES, from_command_line
from benchmarks.signals import RATE_HZ

BASELINE_SWEEPS, CHANGE_AT, SWEEPS, GAIN = 250, 350, 650, 0.35


def trial(cap: Cap, seed: int, references: str) -> tuple[float, bool]:
    """The delay, which is infinite if there was no alarm; and whether one came before the fall."""
    scene = make_head(cap, seed, SWEEPS, references, CHANGE_AT, GAIN)
    events = scene.given_to(sephil.monitor, baseline_sweeps=BASELINE_SWEEPS).events
    fall_s = scene.onsets[CHANGE_AT] / RATE_HZ
    delays_s = [event.time_s - fall_s for event in events if event.kind == "alarm"]
    return min((s for s in delays_s if s >= 0), default=math.inf), any(s < 0 for s in delays_s)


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
