"""Whether a stimulus artifact is taken for a response, distorts one, or hides its loss."""

import numpy as np

import sephil
from benchmarks import noise, output
from benchmarks.scenes import ARTIFACTS, LOSS, make_scene, with_artifact
from benchmarks.signals import RATE_HZ
from sephil.core.records import Floats

SWEEPS, BASELINE_SWEEPS, LOST_AT, MONITORED = 100, 150, 200, 400
LIKE_THE_TRUTH = 0.7  # the correlation from which a response counts as found


def trial(samples: Floats, kind: str, seed: int) -> tuple[bool, bool, bool, bool, float]:
    empty, steady, lost = (
        with_artifact(scene, kind, seed)
        for scene in (
            make_scene(samples, seed, SWEEPS, change=LOSS),
            make_scene(samples, seed, SWEEPS),
            make_scene(samples, seed, MONITORED, -12, LOSS, LOST_AT),
        )
    )
    estimate = steady.given_to(sephil.extract)
    wave = steady.scored(estimate)
    correlation = np.corrcoef(wave, steady.truth[steady.window])[0, 1] if wave.any() else 0.0
    run = lost.given_to(sephil.monitor, baseline_sweeps=BASELINE_SWEEPS)
    lost_s = lost.onsets[LOST_AT] / RATE_HZ
    return (
        empty.given_to(sephil.extract).present,
        estimate.present and correlation > LIKE_THE_TRUTH,
        any(event.kind == "alarm" and event.time_s >= lost_s for event in run.events),
        run.readings[0].state == "ok",
        correlation,
    )


def main() -> None:
    noises, seeds = noise.from_command_line(__doc__, runs=6)
    trials = {
        kind: [
            trial(samples, kind, 100_000 * number + 1000 * at + seed)
            for at, samples in enumerate(noises.values())
            for seed in seeds
        ]
        for number, kind in enumerate(ARTIFACTS)
    }
    trials["all"] = [each for own in trials.values() for each in own]
    rows = []
    for kind, own in trials.items():
        *flags, correlations = zip(*own)
        rows.append((kind, *map(output.count, flags), float(np.mean(correlations))))
    headings = ("invented", "found", "loss alarmed", "loss still ok", "correlation")
    output.table("artifacts", ("artifact", *headings), rows)


if __name__ == "__main__":
    main()
