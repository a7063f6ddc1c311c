"""Bhargav, Viswanatha and Shailesh: SNR against trials, weighting and wavelets.

Our reading: the depth of the wavelet transform is not given. We take the greatest depth that keeps
the frequencies up to `keep_hz`.
"""

import numpy as np
import pywt

from benchmarks import output, signals
from sephil.extraction.published.average import Average, Averaging, Wavelet
from sephil.measures import snr_db

LENGTH, RATE_HZ, INPUT_DB = 300, 3000, -10
TRIALS = (10, 20, 40, 60)
WAVELETS = (*(f"db{order}" for order in range(1, 21)), *pywt.wavelist("bior"))


def experiment(
    trials: int,
    wavelet: str | None = None,
    weighted: bool = False,
    uneven: bool = False,
    runs: int = 40,
) -> float:
    """Output SNR in white noise; if `uneven`, the trials' noise levels differ."""
    truth, found = signals.template(LENGTH), []
    for seed in range(runs):
        rng, average = (
            np.random.default_rng(seed),
            Average(Averaging(weighted=weighted), LENGTH, None),
        )
        for _ in range(trials):
            level = 10 ** (-INPUT_DB / 20) * (rng.lognormal(0, 0.6) if uneven else 1)
            average.add(truth + rng.normal(0, level, LENGTH))
        wave, errors = average.mean()
        found.append(
            snr_db(Wavelet(wavelet).denoise(wave, errors, RATE_HZ)[0] if wavelet else wave, truth)
        )
    return float(np.mean(found))


def main() -> None:
    cases = {
        "average": {},
        "with bior4.4": {"wavelet": "bior4.4"},
        "uneven noise": {"uneven": True},
        "uneven, weighted": {"uneven": True, "weighted": True},
    }
    rows = [(n, *(experiment(n, **case) for case in cases.values())) for n in TRIALS]
    output.table("bhargav-trials", ("trials", *cases), rows)
    found = {wavelet: experiment(60, wavelet) for wavelet in WAVELETS}
    output.table(
        "bhargav-wavelets", ("wavelet", "SNR, dB"), [(k, f"{v:.1f}") for k, v in found.items()]
    )
    figure, (left, right) = output.new_figure(1, 2)
    left.semilogx(TRIALS, np.array(rows)[:, 1:], "o-", label=list(cases))
    left.set(xlabel="trials", ylabel="SNR, dB")
    left.legend()
    right.bar(list(found), list(found.values()))
    right.tick_params(axis="x", rotation=90, labelsize=6)
    output.save("bhargav", figure)


if __name__ == "__main__":
    main()
