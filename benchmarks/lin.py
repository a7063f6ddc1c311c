"""Lin and others: the cumulant canceller against NLMS, over steps and taps.

Our reading: the printed gradient is garbled, and the lags are not given. We minimise the squared
difference along the diagonal of the fourth-order cumulants. The interference is three rhythms on
coloured noise.
"""

import itertools
from typing import NamedTuple

import numpy as np

import sephil
from benchmarks import output, signals
from sephil import measures

STEPS, TAPS, LEVELS_DB = (0.1, 0.5, 0.9), (8, 16, 24), (-30, -5)
SWEEPS, LENGTH = 80, 500


class Result(NamedTuple):
    mse: float
    snr_ml: float
    snr_r: float


def experiment(
    method: str, taps: int, step: float, input_db: float, seed: int, gaussian: bool = False
) -> Result:
    """The interference has unit power: rhythms, which have cumulants, on coloured noise."""
    rng, count = np.random.default_rng(seed), SWEEPS * LENGTH
    turns = 2 * np.pi * np.outer(np.arange(count), (7.3, 23.7, 55.1)) / signals.RATE_HZ
    rhythms = np.sin(turns + rng.uniform(0, 2 * np.pi, 3)) @ (1.0, 0.4, 0.5)
    reference = signals.coloured(rng, count, 0.9) * 0.3 + (0 if gaussian else rhythms)
    reference /= reference.std()
    truth = signals.template(LENGTH) * 10 ** (input_db / 20)
    primary = np.tile(truth, SWEEPS) + signals.coupled(reference) + 0.1 * rng.standard_normal(count)
    cleaned = sephil.canceller(method, rate_hz=5000, taps=taps, step=step).process(
        primary, reference
    )
    sweeps = cleaned.reshape(SWEEPS, LENGTH)[SWEEPS // 2 :]  # once converged
    error = np.mean([measures.mse(sweep, truth) for sweep in sweeps])
    return Result(float(error), measures.snr_ml(sweeps), measures.snr_correlation(sweeps))


def median(method: str, taps: int, step: float, input_db: float, gaussian: bool = False) -> Result:
    runs = [experiment(method, taps, step, input_db, seed, gaussian) for seed in range(7)]
    return Result(*np.median(runs, axis=0).tolist())


def main() -> None:
    cells = list(itertools.product(LEVELS_DB, TAPS, STEPS))
    found = {(m, db, n, mu): median(m, n, mu, db) for db, n, mu in cells for m in ("hos", "nlms")}
    rows = [
        (*cell, *itertools.chain(*zip(found["hos", *cell], found["nlms", *cell]))) for cell in cells
    ]
    headings = [
        f"{name} {method}" for name in ("MSE", "SNR_ML", "SNR_r") for method in ("hos", "nlms")
    ]
    output.table("lin", ("input, dB", "taps", "step", *headings), rows)
    rows = [
        (mu, *(median(m, 16, mu, -30, gaussian=True).mse for m in ("hos", "nlms"))) for mu in STEPS
    ]
    output.table("lin-gaussian", ("step, Gaussian interference", "MSE hos", "MSE nlms"), rows)
    figure, grid = output.new_figure(1, 2)
    for axes, level in zip(grid, LEVELS_DB):
        for (method, line), taps in itertools.product((("hos", "-"), ("nlms", "--")), TAPS):
            errors = [found[method, level, taps, step].mse for step in STEPS]
            axes.semilogy(
                STEPS, errors, line, color=f"C{taps // 8}", label=f"{method}, {taps} taps"
            )
        axes.set(title=f"{level} dB", xlabel="step", ylabel="MSE")
    grid[0].legend()
    output.save("lin", figure)


if __name__ == "__main__":
    main()
