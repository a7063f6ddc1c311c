"""Every method on the simulator; and whether auto's band, errors and `present` can be believed."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfilt

import sephil
from benchmarks import output
from benchmarks.quality import snr_and_size
from sephil.core.records import Floats
from sephil.core.settings import DEFAULT_BAND_HZ
from sephil.extraction.published.methods import METHODS
from sephil.results.estimate import Estimate
from sephil.simulation import subject
from sephil.simulation.rig import QUIET_S, RigSettings, SimulatedRig
from sephil.simulation.scenarios import NO_RESPONSE, Scenario

ABSENT = Scenario(limbs=(NO_RESPONSE,))
CHOICES = {
    "average, 30 to 300 Hz": {"method": "average", "band_hz": (30, 300), "reject_uv": 50},
    **{method: {"method": method} for method in METHODS},
}
SHAPES: dict[str, subject.Peaks] = {
    "usual": subject.CORTICAL["tibial"],
    "inverted": tuple((-uv, ms, width) for uv, ms, width in subject.CORTICAL["tibial"]),
    "late": tuple((uv, 1.35 * ms, 1.35 * width) for uv, ms, width in subject.CORTICAL["tibial"]),
    "one broad peak": ((1.2, 55, 10),),
    "polyphasic": tuple(((-1) ** k * 0.9, 30 + 4.5 * k, 1.6) for k in range(7)),
}


def recording(
    scenario: Scenario, seed: int, sweeps: int, nerve: str = "tibial"
) -> tuple[SimulatedRig, tuple]:
    rig = SimulatedRig(RigSettings(scenario, seed, nerve))
    samples = rig.stream.scaled(rig.read(round((QUIET_S + (sweeps - 0.1) / 5.1) * 5000)))
    return rig, (samples[:, 0], samples[:, 1], np.flatnonzero(np.diff(samples[:, 2]) > 0) + 1)


def high_passed(wave: Floats, low_hz: float) -> Floats:
    """An estimate is of the response within its band. Even 1 Hz takes a sixth of a broad peak."""
    return sosfilt(butter(2, low_hz, "highpass", fs=5000, output="sos"), wave)


def waveforms(seed: int, sweeps: int) -> list[tuple[Floats, Floats]]:
    """For each choice, the truth as its high-pass leaves it, and the estimate."""
    rig, data = recording(Scenario(), seed, sweeps)
    truth, pairs = rig.truth(np.arange(551) / 5), []
    for choice in CHOICES.values():
        passed = high_passed(truth, choice.get("band_hz", DEFAULT_BAND_HZ)[0])
        pairs.append((passed[50:], sephil.extract(*data, 5000, "tibial", **choice).waveform_uv))
    return pairs


def quality(truth: Floats, waves: Floats) -> str:
    snr_db, kept = snr_and_size((wave, truth) for wave in waves)
    return f"{snr_db:.1f} dB, {kept:.2f}"


def shaped(shape: str, seed: int) -> tuple[Estimate, Floats]:
    """A response of any shape, added to the simulator's noise and artifacts."""
    _, (primary, reference, onsets) = recording(ABSENT, seed, 100)
    sizes = np.random.default_rng(seed).normal(1, subject.SIZE_VARIATION, len(onsets))
    primary[onsets[:, None] + np.arange(750)] += np.outer(
        sizes, subject.wave(SHAPES[shape], np.arange(750) / 5)
    )
    estimate = sephil.extract(primary, reference, onsets, nerve="tibial", rate_hz=5000)
    truth = high_passed(subject.wave(SHAPES[shape], np.arange(551) / 5), DEFAULT_BAND_HZ[0])
    return estimate, truth[50:]


def coverage(results: list[tuple[Estimate, Floats]]) -> list[str]:
    inside = np.mean([(e.band_uv[0] < truth) & (truth < e.band_uv[1]) for e, truth in results])
    present = np.mean([estimate.present for estimate, _ in results])
    absent = np.mean([estimate.verdict == "absent" for estimate, _ in results])
    return [
        quality(results[0][1], np.array([e.waveform_uv for e, _ in results])),
        f"{present:.2f}",
        f"{absent:.2f}",
        f"{inside:.3f}",
    ]


def peak_coverage(results: list[tuple[Estimate, Floats]]) -> list[str]:
    truth, time_ms = results[0][1], results[0][0].time_ms
    measured = [estimate for estimate, _ in results if np.isfinite(estimate.latency_ms)]
    latency = [
        abs(e.latency_ms - time_ms[truth.argmax()]) < 1.96 * e.latency_error_ms for e in measured
    ]
    amplitude = [
        abs(e.amplitude_uv - np.ptp(truth)) < 1.96 * e.amplitude_error_uv for e in measured
    ]
    return [f"{np.mean(latency):.2f}", f"{np.mean(amplitude):.2f}"]


def p_of_noise(seed: int, sweeps: int) -> float:
    nerve = ("tibial", "median")[seed % 2]
    data = recording(replace(ABSENT, mains_hz=(50, 60)[seed // 2 % 2]), seed, sweeps, nerve)[1]
    return sephil.extract(*data, nerve=nerve, rate_hz=5000).p_value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="The first seed.")
    first = parser.parse_args().seed
    with ProcessPoolExecutor() as pool:

        def each(work: Callable, cases: list[tuple]) -> list:
            return list(pool.map(work, *zip(*cases)))

        columns = []
        for sweeps in (20, 50, 200):
            pairs = np.array(each(waveforms, [(seed, sweeps) for seed in range(first, first + 16)]))
            columns.append([quality(own[0, 0], own[:, 1]) for own in np.swapaxes(pairs, 0, 1)])
        output.table(
            "auto-methods",
            ("method", "20 sweeps", "50 sweeps", "200 sweeps"),
            zip(CHOICES, *columns),
        )
        found = {
            shape: each(shaped, [(shape, seed) for seed in range(first, first + 40)])
            for shape in SHAPES
        }
        rows = [(shape, *coverage(results)) for shape, results in found.items()]
        output.table(
            "auto-band", ("shape", "SNR, kept", "present", "absent", "in the 95% band"), rows
        )
        output.table(
            "auto-peaks",
            ("latency within 1.96 errors", "amplitude"),
            [peak_coverage(found["usual"])],
        )
        rows = []
        for sweeps, runs in ((20, 500), (150, 100)):
            p_values = np.array(
                each(p_of_noise, [(seed, sweeps) for seed in range(first, first + runs)])
            )
            rows.append(
                (sweeps, runs, *(f"{np.mean(p_values < p):.3f}" for p in (0.05, 0.01, 0.001)))
            )
        output.table("auto-noise", ("sweeps", "runs", "p < 0.05", "p < 0.01", "p < 0.001"), rows)


if __name__ == "__main__":
    main()
