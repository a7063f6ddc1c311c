"""Switch off each rule of rules.toml in turn, and score the same scenes with and without it."""

import argparse
import ast
import itertools
import pickle
import shutil
import subprocess
import sys
import tomllib
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

import sephil
from benchmarks.scenes import ARTIFACTS, LOSS, TIME_MS, Change, Scene, make_scene, with_artifact
from benchmarks.signals import RATE_HZ
from sephil.core.records import Floats

ROOT = Path(__file__).parents[1]
BASELINE_SWEEPS, CHANGE_AT, SWEEPS = 150, 190, 330
HARMFUL = LOSS, Change(0.35, 0.35), Change(delay=1.15)
HEADINGS = {
    "estimates": ("error, dB", "in the band, %", "found, %", "wrong, %"),
    "alarms": ("delay, dB", "ok when sound, %", "false alarms, %", "ok when lost, %"),
}


class Case(NamedTuple):
    scene: Scene
    is_abnormal: bool  # it has no response, or one that changes beyond a limit


def with_hum(scene: Scene, seed: int) -> Scene:
    """Mains that wanders, is switched on half way, or has a harmonic in step with the stimuli."""
    time_s = np.arange(len(scene.leads)) / RATE_HZ
    cycles = (50.02, 60, 50.15)[seed % 3] * time_s + 0.1 * np.sin(time_s / 2)
    hum = sum(np.sin(2 * np.pi * order * cycles) / order for order in (1, 3, 5, 6))
    hum *= 20 * (time_s > seed % 2 * time_s[-1] / 2)
    return replace(scene, leads=scene.leads + np.outer(hum, np.cos(range(scene.leads.shape[1]))))


def estimate_cases(noises: list[Floats], caps: list, seeds: Iterator[int]) -> Iterator[Case]:
    from benchmarks.caps import make_head

    for cap, references, sweeps, _ in itertools.product(caps, ("none", "five"), (20, 150), "ab"):
        yield Case(make_head(cap, next(seeds), sweeps, references), False)
    for samples in noises:
        for kind in ARTIFACTS:
            seed = next(seeds)
            yield Case(with_artifact(make_scene(samples, seed, 100, -12), kind, seed), False)
            if seed % 2 == 0:
                empty = make_scene(samples, seed, 100, change=LOSS)
                yield Case(with_artifact(empty, kind, seed), True)
        for snr_db, seed in zip((-15, -10, 0, 20), seeds):
            yield Case(make_scene(samples, seed, 20, snr_db), False)
        for seed in itertools.islice(seeds, 2):
            yield Case(with_hum(make_scene(samples, seed, 60), seed), False)


def alarm_cases(noises: list[Floats], caps: list, seeds: Iterator[int]) -> Iterator[Case]:
    from benchmarks.caps import make_head

    for cap, gain in itertools.product(caps, (0.35, 0.9, 0.35)):
        head = make_head(cap, next(seeds), SWEEPS, "all", CHANGE_AT, gain)
        yield Case(replace(head, leads=head.leads[:, ::4].copy()), gain < 0.5)
    for samples, change in itertools.product(noises, (*HARMFUL, Change(0.85, 0.85, 1.02))):
        seed = next(seeds)
        scene = make_scene(samples, seed, SWEEPS, -13, change, CHANGE_AT)
        yield Case(with_artifact(scene, ARTIFACTS[seed % 5], seed), change in HARMFUL)


def estimate_scores(case: Case) -> list[float]:
    scene, estimate = case.scene, case.scene.given_to(sephil.extract)
    if case.is_abnormal:
        return [np.nan, np.nan, np.nan, 100 * estimate.present]
    truth = scene.truth[scene.window]
    miss = scene.scored(estimate) - truth
    band = 1.96 * np.interp(TIME_MS[scene.window], estimate.time_ms, estimate.error_uv)
    error_db = 10 * np.log10(miss.var() / truth.var())
    is_wrong = estimate.has_first_peak and error_db > 0
    return [error_db, 100 * np.mean(abs(miss) < band), 100 * estimate.present, 100 * is_wrong]


def alarm_scores(case: Case) -> list[float]:
    run = case.scene.given_to(sephil.monitor, baseline_sweeps=BASELINE_SWEEPS)
    change_s, end_s = case.scene.onsets[[CHANGE_AT, -1]] / RATE_HZ
    alarms_s = [event.time_s for event in run.events if event.kind == "alarm"]
    is_ok = run.readings[0].state == "ok"
    if not case.is_abnormal:
        return [np.nan, 100 * is_ok, 100 * bool(alarms_s), np.nan]
    delay_s = min((time_s for time_s in alarms_s if time_s > change_s), default=end_s) - change_s
    is_early = any(time_s <= change_s for time_s in alarms_s)
    return [10 * np.log10(delay_s), np.nan, 100 * is_early, 100 * is_ok]


def score(folder: Path, kind: str) -> None:
    """In a process whose sephil is the copy in its working folder."""
    warnings.simplefilter("ignore")
    scores = estimate_scores if kind == "estimates" else alarm_scores
    np.save(
        "scores.npy", [scores(Case(*case)) for case in pickle.loads((folder / kind).read_bytes())]
    )


def scores_without(folder: Path, kind: str, rule: tuple[str, str, str] | None) -> Floats:
    """(cases, scores). The source itself is changed, since kernels freeze their constants."""
    with TemporaryDirectory() as copy:
        for package in ("sephil", "benchmarks"):
            shutil.copytree(ROOT / package, Path(copy, package))
        if rule:
            switch_off(Path(copy, "sephil", f"{rule[0]}.py"), *rule[1:])
        code = f"from benchmarks.ablation import *; score(Path({str(folder)!r}), {kind!r})"
        subprocess.run([sys.executable, "-c", code], cwd=copy, check=True)
        return np.load(Path(copy, "scores.npy"))


def switch_off(path: Path, name: str, value: str) -> None:
    lines = path.read_text("utf-8").splitlines(keepends=True)
    for statement in ast.parse("".join(lines)).body:
        targets = ast.walk(statement.targets[0]) if isinstance(statement, ast.Assign) else ()
        if any(getattr(target, "id", "") == name for target in targets):
            lines.insert(statement.end_lineno, f"{name} = {value}\n")
            path.write_text("".join(lines), "utf-8")
            return
    raise SystemExit(f"{path.name} has no {name}. Mend rules.toml.")


def main() -> None:
    from benchmarks import caps, noise, output

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", nargs="*", type=Path, default=[])
    parser.add_argument("--cap", nargs="*", type=Path, default=[])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a part of the modules' names")
    given = parser.parse_args()
    noises = [noise.prepared(*noise.read(path)) for path in given.noise]
    noises = noises or [noise.simulated(given.seed + number) for number in range(2)]
    heads = [caps.read_cap(path) for path in given.cap] or [caps.simulated_cap(given.seed)]
    modules = tomllib.loads(Path(__file__).with_name("rules.toml").read_text("utf-8"))
    for kind, make_cases in (("estimates", estimate_cases), ("alarms", alarm_cases)):
        rules = [
            (module, name, value)
            for module, constants in modules.items()
            for name, value in constants.items()
            if given.only in module and module.startswith("monitoring") == (kind == "alarms")
        ]
        with TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
            cases = map(tuple, make_cases(noises, heads, itertools.count(given.seed)))
            Path(folder, kind).write_bytes(pickle.dumps(list(cases)))
            runs = [pool.submit(scores_without, Path(folder), kind, r) for r in (None, *rules)]
            whole, *others = (run.result() for run in runs)
        scatter = np.nanstd(whole, axis=0) / np.sqrt(np.isfinite(whole).sum(axis=0))
        rows = [("all rules", *np.nanmean(whole, axis=0), ""), ("its scatter", *scatter, "")]
        for (module, name, _), scores in zip(rules, others):
            changes = scores - whole
            worst_db = np.nanmax(changes[:, 0]).round(2)
            rows.append((f"{module} {name}", *np.nanmean(changes, axis=0).round(2), worst_db))
        headings = ("without", *HEADINGS[kind], "worst scene, dB")
        output.table(f"ablation-{kind}", headings, rows)


if __name__ == "__main__":
    main()
