"""Parsa, Parker and Scott: distortion and SNR gain against the number of channels.

Our reading: we chose the sampling rate and the filters' constants, and we average the weights over
16 runs instead of 50. The delay of each channel follows the measured stimulus times.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks import output
from sephil.core.records import Floats
from sephil.extraction.published.mcranc import Mcranc, TwoStages
from sephil.measures import distortion_index

RATE_HZ, PERIOD, LEAD_IN, PERIODS, TAPS = 10_000, 100, 10_000, 600, 20
NOISE_POLE, H_GAIN, H_ALPHA, UNCORRELATED, INPUT_SNR = 0.5, 1.0, -0.3, 1e-3, 0.025
CHANNELS, CROSSTALK = (1, 2, 4, 8, 16), (0.3, 0.6)
_T = 2500 * np.arange(PERIOD) / RATE_HZ
SEP = _T * (2 - _T) * np.exp(-_T)
SEP *= np.sqrt(INPUT_SNR * (1 + UNCORRELATED)) / SEP.max()  # their SNR is of the peak
DELAY = np.exp(-2j * np.pi * np.arange(PERIOD) / PERIOD)
NOISE = (1 - NOISE_POLE**2) / np.abs(1 - NOISE_POLE * DELAY) ** 2
H = H_GAIN / (1 + H_ALPHA * DELAY)


class Result(NamedTuple):
    distortion: float
    gain_db: float


def performance(first: Floats, second: Floats, crosstalk: float) -> Result:
    """Equations 10, 13 and 14, from the frequency responses of the stages: (1 + M, PERIOD)."""
    wave = np.fft.ifft(np.fft.fft(SEP) * (1 - crosstalk * first) * (1 + second.sum(axis=0))).real
    noise = np.mean(_left_by(first) * (1 + np.sum(np.abs(second) ** 2, axis=0)))
    return Result(
        distortion_index(wave, SEP), float(10 * np.log10(wave.max() ** 2 / noise / INPUT_SNR))
    )


def theory(channels: int, crosstalk: float) -> Result:
    """With the Wiener filters of equations 1 and 9."""
    first = NOISE * H.conj() / (NOISE * np.abs(H) ** 2 + UNCORRELATED)
    power, kept = np.abs(np.fft.fft(SEP)) ** 2 / PERIOD, 1 - crosstalk * first
    second = (
        power
        * crosstalk
        * first
        * kept.conj()
        / (channels * power * np.abs(kept) ** 2 + _left_by(first))
    )
    return performance(first, np.tile(second, (channels, 1)), crosstalk)


def simulation(channels: int, crosstalk: float, runs: int) -> Result:
    """With the canceller's final weights, averaged over runs as in the paper."""
    weights = np.mean([_converge(channels, crosstalk, seed) for seed in range(runs)], axis=0)
    first, *second = np.fft.fft(weights[::-1], PERIOD, axis=0).T
    return performance(first, np.array(second), crosstalk)


def _left_by(first: Floats) -> Floats:
    return NOISE * np.abs(1 - H * first) ** 2 + UNCORRELATED * (1 + np.abs(first) ** 2)


def _converge(channels: int, crosstalk: float, seed: int) -> Floats:
    white = np.random.default_rng(seed).standard_normal((3, LEAD_IN + PERIOD * PERIODS))
    muscle = lfilter([np.sqrt(1 - NOISE_POLE**2)], [1, -NOISE_POLE], white[0])
    evoked = np.append(np.zeros(LEAD_IN), np.tile(SEP, PERIODS))
    primary = evoked + muscle + UNCORRELATED**0.5 * white[1]
    reference = (
        crosstalk * evoked + lfilter([H_GAIN], [1, H_ALPHA], muscle) + UNCORRELATED**0.5 * white[2]
    )
    canceller = TwoStages(1, Mcranc(TAPS, channels), RATE_HZ)
    canceller.process(primary, reference, onsets=range(LEAD_IN, len(primary), PERIOD))
    return np.column_stack([canceller.weights, canceller.second.weights.reshape(TAPS, channels)])


def main() -> None:
    rows = []
    figure, grid = output.new_figure(1, 2)
    for crosstalk in CROSSTALK:
        pairs = [(simulation(m, crosstalk, runs=16), theory(m, crosstalk)) for m in CHANNELS]
        rows += [
            (crosstalk, m, a.distortion, b.distortion, a.gain_db, b.gain_db)
            for m, (a, b) in zip(CHANNELS, pairs)
        ]
        for axes, values, name in zip(
            grid, np.moveaxis(pairs, 2, 0), ("distortion index", "SNR gain, dB")
        ):
            line = axes.semilogx(
                CHANNELS, values[:, 0], "o", base=2, label=f"crosstalk {crosstalk}"
            )[0]
            axes.plot(CHANNELS, values[:, 1], color=line.get_color(), label="theory")
            axes.set(xlabel="channels", ylabel=name)
    grid[0].legend()
    output.table(
        "parsa", ("crosstalk", "channels", "distortion", "theory", "gain, dB", "theory"), rows
    )
    output.save("parsa", figure)


if __name__ == "__main__":
    main()
