"""The noise to which the accuracy and alarm benchmarks add a known response."""

import argparse
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.signals import RATE_HZ
from sephil.core.records import Floats
from sephil.formats.opening import open_as_told
from sephil.intake.channels import Amplifier
from sephil.simulation.rig import RigSettings, SimulatedRig
from sephil.simulation.scenarios import Scenario

NOISE_UV = 5.0
BAND = signal.butter(2, (20, 1000), "bandpass", fs=RATE_HZ, output="sos")
MOST_CHANNELS, MOST_S, LEAST_S = 3, 600, 10


def from_command_line(description: str | None, runs: int) -> tuple[dict[str, Floats], range]:
    """Each noise by its name, and the seeds to try on each."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--noise", type=Path, nargs="+", default=[], metavar="FILE",
        help="Recordings without stimuli: any that sephil reads, or .npz with samples and rate_hz. "
        "The first signal is the primary, and the next two are its references. "
        "By default the simulator makes the noise.",
    )  # fmt: skip
    parser.add_argument("--seed", type=int, default=0, help="The first seed.")
    parser.add_argument("--runs", type=int, default=runs, help="Runs for each noise and case.")
    given = parser.parse_args()
    noises = {path.stem: prepared(*read(path)) for path in given.noise}
    noises = noises or {"simulator": simulated(given.seed)}
    return noises, range(given.seed, given.seed + given.runs)


def simulated(seed: int) -> Floats:
    rig = SimulatedRig(RigSettings(Scenario(), seed, channels=MOST_CHANNELS + 1))
    rig.stimulating = False
    samples = np.concatenate([rig.read(RATE_HZ) for _ in range(180)])
    return prepared(rig.stream.scaled(samples)[:, :MOST_CHANNELS], RATE_HZ)


def prepared(samples: Floats, rate_hz: float) -> Floats:
    """At 5 kHz, within the amplifier's band, and with the same power in every channel."""
    if len(samples) < LEAST_S * rate_hz or not np.isfinite(samples).all():
        raise SystemExit(f"A noise needs {LEAST_S} s or more, with no missing samples.")
    if not np.ptp(samples, axis=0).all():
        raise SystemExit("A noise has a flat channel among its first three. Leave that one out.")
    ratio = Fraction(RATE_HZ / rate_hz).limit_denominator(2500)
    samples = signal.resample_poly(samples - samples.mean(axis=0), *ratio.as_integer_ratio())
    samples = signal.sosfilt(BAND, samples, axis=0)[RATE_HZ:-RATE_HZ]
    return samples * NOISE_UV / samples.std(axis=0)


def read(path: Path) -> tuple[Floats, float]:
    if path.suffix == ".npz":
        with np.load(path) as file:
            samples = file["samples"].astype(float)
            return samples.reshape(len(samples), -1)[:, :MOST_CHANNELS], float(file["rate_hz"])
    with ExitStack() as stack:
        file, stream = open_as_told(path, Amplifier(), stack)
        signals = [at for at, each in enumerate(stream.channels) if each.kind == "signal"]
        seconds = zip(range(MOST_S), file.chunks(round(stream.rate_hz)))
        parts = [chunk.samples[:, signals[:MOST_CHANNELS]] for _, chunk in seconds]
    return np.concatenate(parts).astype(float), stream.rate_hz
