"""The waveform on whole heads, where every reference holds some of the response."""

import argparse
import itertools
from pathlib import Path

import numpy as np

import sephil
from benchmarks import clinic, output
from benchmarks.caps import Cap, make_head, read_cap, simulated_cap
from benchmarks.scenes import TIME_MS, Scene
from sephil.core.records import Floats

SWEEPS, REFERENCES = (20, 100, 400), ("none", "five", "all")
N20_MS, NEAR_MS = (17, 25), 1.5
P25_WITHIN_MS = 10
PEAK_SWEEPS = 200


def error_and_size(scene: Scene, wave: Floats) -> tuple[float, float]:
    """Both against the truth. A wrong size counts as an error, but an offset does not."""
    wave, truth = (each - each.mean() for each in (wave, scene.truth[scene.window]))
    return np.sum((wave - truth) ** 2) / (truth @ truth), wave @ truth / (truth @ truth)


def first_peaks(scene: Scene, wave: Floats) -> Floats:
    """N20's latency, and the swing from it to P25, as they are read from a plain average."""
    time_ms = TIME_MS[scene.window]
    n20 = np.where((time_ms >= N20_MS[0]) & (time_ms <= N20_MS[1]), wave, np.inf).argmin()
    is_after = (time_ms > time_ms[n20]) & (time_ms <= time_ms[n20] + P25_WITHIN_MS)
    return np.array([time_ms[n20], wave[is_after].max() - wave[n20]])


def peak_errors(cap: Cap, seeds: range) -> list[str]:
    """The rms errors with one lead, in the runs in which sephil names the peaks."""
    errors = []
    for seed in seeds:
        scene = make_head(cap, seed, PEAK_SWEEPS, "none")
        estimate = scene.given_to(sephil.extract)
        true = first_peaks(scene, scene.truth[scene.window])
        own = np.array([estimate.latency_ms, estimate.amplitude_uv])
        plain = first_peaks(scene, clinic.average(scene))
        if estimate.has_first_peak:
            errors.append((np.array([own, plain]) - true) / (1, true[1]))
    latency_ms, amplitude = np.sqrt(np.mean(np.square(errors), axis=0)).T
    named = f"{len(errors)} of {len(seeds)}"
    return ["{:.2f}, {:.2f}".format(*latency_ms), "{:.0%}, {:.0%}".format(*amplitude), named]


def trial(scene: Scene) -> list[float]:
    estimate = scene.given_to(sephil.extract)
    wave, truth = scene.scored(estimate), scene.truth[scene.window]
    error = np.interp(TIME_MS[scene.window], estimate.time_ms, estimate.error_uv)
    early = slice(*np.searchsorted(TIME_MS, N20_MS).tolist())
    miss_ms = abs(estimate.latency_ms - TIME_MS[early][scene.truth[early].argmin()])
    return [
        error_and_size(scene, clinic.average(scene))[0],
        *error_and_size(scene, clinic.average(clinic.regressed(scene))),
        *error_and_size(scene, wave),
        np.mean(np.abs(wave - truth) < 1.96 * error),
        miss_ms < NEAR_MS,
        miss_ms >= NEAR_MS,
    ]


def figures(cap: Cap, sweeps: int, references: str, seeds: range) -> list[str]:
    trials = np.array([trial(make_head(cap, seed, sweeps, references)) for seed in seeds])
    plain, by_hand, hand_size, own, size, covered = trials[:, :-2].mean(axis=0)
    return [
        f"{10 * np.log10(plain / own):.1f} dB, {size:.2f}",
        f"{10 * np.log10(plain / by_hand):.1f} dB, {hand_size:.2f}" if references != "none" else "",
        f"{covered:.0%}",
        "{:.0f}, {:.0f}".format(*trials[:, -2:].sum(axis=0)),
    ]


def from_command_line(description: str | None, runs: int) -> tuple[dict[str, Cap], range]:
    """Each cap by its name, and the seeds to try on each."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--cap", type=Path, nargs="+", default=[], metavar="FILE",
        help="EEG without stimuli, as .npz with samples (samples, electrodes) in µV, rate_hz, and "
        "places (electrodes, 3) as forward, left and up. By default a cap is simulated.",
    )  # fmt: skip
    parser.add_argument("--seed", type=int, default=0, help="The first seed.")
    parser.add_argument("--runs", type=int, default=runs, help="Runs for each row.")
    given = parser.parse_args()
    caps = {path.stem: read_cap(path) for path in given.cap}
    caps = caps or {"simulated": simulated_cap(given.seed)}
    return caps, range(given.seed, given.seed + given.runs)


def main() -> None:
    caps, seeds = from_command_line(__doc__, runs=12)
    rows = [
        (name, sweeps, references, *figures(caps[name], sweeps, references, seeds))
        for name, sweeps, references in itertools.product(caps, SWEEPS, REFERENCES)
    ]
    results = ("sephil: gain, size", "regression: gain, size", "in the band", "N20 right, wrong")
    output.table("heads", ("cap", "sweeps", "references", *results), rows)
    more_seeds = range(seeds.start, seeds.start + 5 * len(seeds))
    headings = ("cap", "latency, ms: sephil, average", "amplitude: sephil, average", "named")
    output.table("peaks", headings, [(name, *peak_errors(caps[name], more_seeds)) for name in caps])


if __name__ == "__main__":
    main()
