"""The waveform and the verdict after 20 sweeps at -15 dB, beside a clinic's average."""

import sephil
from benchmarks import clinic, noise, output
from benchmarks.quality import snr_and_size
from benchmarks.scenes import LOSS, Scene, make_scene
from sephil.core.records import Floats

SWEEPS = 20


def measure(samples: Floats, seeds: range) -> tuple[float, float, float, str, str]:
    scenes = [make_scene(samples, seed, SWEEPS) for seed in seeds]
    estimates = [scene.given_to(sephil.extract) for scene in scenes]
    truths = [scene.truth[scene.window] for scene in scenes]
    snr_db, size = snr_and_size(zip(map(Scene.scored, scenes, estimates), truths))
    clinic_db, _ = snr_and_size(zip(map(clinic.average, scenes), truths))
    by_hand_db, _ = snr_and_size(zip((clinic.average(clinic.regressed(s)) for s in scenes), truths))
    empty = [make_scene(samples, seed, SWEEPS, change=LOSS) for seed in seeds]
    found = output.count([each.present for each in estimates])
    invented = output.count([scene.given_to(sephil.extract).present for scene in empty])
    return snr_db - clinic_db, by_hand_db - clinic_db, round(size, 2), found, invented


def main() -> None:
    noises, seeds = noise.from_command_line(__doc__, runs=100)
    output.table(
        "accuracy",
        ("noise", "gain, dB", "by regression, dB", "size against the truth", "found", "invented"),
        [(name, *measure(samples, seeds)) for name, samples in noises.items()],
    )


if __name__ == "__main__":
    main()
