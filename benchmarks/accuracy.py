"""The waveform and the verdict after 20 sweeps at -15 dB, beside a clinic's average."""

import numpy as np

import sephil
from benchmarks import clinic, noise, output
from benchmarks.scenes import LOSS, Scene, make_scene
from sephil.core.records import Floats

SWEEPS = 20


def quality(scenes: list[Scene], waves: list[Floats]) -> tuple[float, float]:
    """The SNR in dB, which no rescaling changes, and the estimate's size against the truth."""
    pairs = [(wave, scene.truth[scene.window]) for wave, scene in zip(waves, scenes)]
    size = np.mean([wave @ truth / (truth @ truth) for wave, truth in pairs])
    error = np.mean([np.sum((wave - size * truth) ** 2) / (truth @ truth) for wave, truth in pairs])
    return float(10 * np.log10(size**2 / error)), float(size)


def measure(samples: Floats, seeds: range) -> tuple[float, float, str, str]:
    scenes = [make_scene(samples, seed, SWEEPS) for seed in seeds]
    estimates = [scene.given_to(sephil.extract) for scene in scenes]
    snr_db, size = quality(scenes, [scene.scored(each) for scene, each in zip(scenes, estimates)])
    clinic_db = quality(scenes, [clinic.average(scene) for scene in scenes])[0]
    empty = [make_scene(samples, seed, SWEEPS, change=LOSS) for seed in seeds]
    found = output.count([each.present for each in estimates])
    invented = output.count([scene.given_to(sephil.extract).present for scene in empty])
    return snr_db - clinic_db, round(size, 2), found, invented


def main() -> None:
    noises, seeds = noise.from_command_line(__doc__, runs=100)
    output.table(
        "accuracy",
        ("noise", "gain, dB", "size against the truth", "found", "invented"),
        [(name, *measure(samples, seeds)) for name, samples in noises.items()],
    )


if __name__ == "__main__":
    main()
