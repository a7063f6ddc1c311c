"""Zou, Hu and Zhang: averaging, LMS, RLS and RLM under Gaussian noise and under impulses.

Our reading: impulses strike the primary at random times, and a rejected sample is replaced by the
last trusted output. The reference explains 99% of the noise, which is far more than in life.
"""

import numpy as np

import sephil
from benchmarks import output, signals
from sephil.core.records import Floats
from sephil.measures import snr_db

METHODS = ("average", "lms", "rls", "rlm")
SWEEPS, WINDOW = 50, 500


def experiment(input_db: float, impulses: bool, seed: int) -> tuple[Floats, dict[str, Floats]]:
    """The truth and each method's waveform, from the pipeline. The noise has unit power."""
    rng = np.random.default_rng(seed)
    onsets = np.round((2 + np.arange(SWEEPS) / 5.1) * signals.RATE_HZ).astype(int)
    count, truth = onsets[-1] + 1000, signals.template(WINDOW) * 10 ** (input_db / 20)
    reference = signals.coloured(rng, count, 0.9)
    primary = signals.coupled(reference) + 0.1 * rng.standard_normal(count)
    primary[onsets[:, None] + np.arange(WINDOW)] += truth
    if impulses:
        primary += (rng.random(count) < 2e-3) * rng.normal(0, 200**0.5, count)
    settings = {"band_hz": None, "window_ms": (0, 100), "blank_ms": 0}
    return truth, {
        method: sephil.extract(
            primary, reference, onsets, signals.RATE_HZ, "tibial", method=method, **settings
        ).waveform_uv[:WINDOW]
        for method in METHODS
    }


def scores(input_db: float, impulses: bool, seeds: range) -> dict[str, float]:
    runs = [experiment(input_db, impulses, seed) for seed in seeds]
    return {m: float(np.mean([snr_db(waves[m], truth) for truth, waves in runs])) for m in METHODS}


def main() -> None:
    rows = [
        (
            "impulses" if impulses else "Gaussian",
            level,
            *scores(level, impulses, range(10)).values(),
        )
        for impulses in (False, True)
        for level in (-10, -15, -20)
    ]
    output.table("zou", ("noise", "input, dB", *METHODS), rows)
    figure, grid = output.new_figure(2, 4)
    for row, impulses in enumerate((False, True)):
        truth, waves = experiment(-15, impulses, 0)
        for axes, (method, wave) in zip(grid[4 * row :], waves.items()):
            axes.plot(np.arange(WINDOW) / 5, np.column_stack([wave, truth]))
            axes.set(title=f"{method}, {'impulses' if impulses else 'Gaussian'}", xlabel="ms")
    output.save("zou", figure)


if __name__ == "__main__":
    main()
