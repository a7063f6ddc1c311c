"""Guo, Qiu and Li: the L1 filter against least squares, under alpha-stable noise.

Our reading: the paper does not define its input matrix. Ours is a block of delayed reference
samples, made orthonormal so that the network settles. The primary's own impulses pass through any
such filter, so they are left out of this measure.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import output, signals
from sephil.core.records import Floats
from sephil.extraction.published.l1 import least_absolute
from sephil.measures import correlation, distortion_index
from sephil.simulation.noise import alpha_stable

ALPHAS = (1.1, 1.3, 1.5, 1.8, 2.0)
PERIOD, BLOCK, TAPS = 128, 512, 10


def experiment(alpha: float, runs: int = 200) -> dict[str, Floats]:
    """The median correlation and relative MSE of the response that each filter leaves.

    The primary's own impulses pass any filter, so they are left out of the result: it shows how
    far they have misled the fit.
    """
    truth, found = np.tile(signals.template(PERIOD), BLOCK // PERIOD), {"L1": [], "L2": []}
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        reference = 5 * signals.coloured(rng, BLOCK + TAPS - 1, 0.3)
        lagged, primary = (
            sliding_window_view(reference, TAPS),
            truth + signals.coupled(reference)[TAPS - 1 :],
        )
        noisy = primary + 2 * alpha_stable(rng, alpha, (BLOCK,))
        for name, weights in (
            ("L1", least_absolute(lagged, noisy)),
            ("L2", np.linalg.lstsq(lagged, noisy)[0]),
        ):
            cleaned = primary - lagged @ weights
            found[name].append((correlation(cleaned, truth), distortion_index(cleaned, truth)))
    return {name: np.median(values, axis=0) for name, values in found.items()}


def main() -> None:
    found = [experiment(alpha) for alpha in ALPHAS]
    values = np.array([[each["L1"], each["L2"]] for each in found])
    headings = ("alpha", "correlation L1", "correlation L2", "relative MSE L1", "relative MSE L2")
    output.table("guo", headings, [(a, *v.T.ravel().tolist()) for a, v in zip(ALPHAS, values)])
    figure, grid = output.new_figure(1, 2)
    for at, (axes, name) in enumerate(zip(grid, ("correlation", "relative MSE"))):
        axes.plot(ALPHAS, values[:, :, at], "o-", label=["L1", "L2"])
        axes.set(xlabel="alpha", ylabel=name)
        axes.legend()
    output.save("guo", figure)


if __name__ == "__main__":
    main()
