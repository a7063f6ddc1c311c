"""Every method on one file."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats
from sephil.extraction.published.methods import CANCELLERS, METHODS, outside_methods
from sephil.intake.channels import Amplifier
from sephil.results.estimate import Estimate, Trace
from sephil.results.summary import Summary
from sephil.runner.files import estimate_file, open_data
from sephil.runner.plan import Plan
from sephil.runner.selection import select
from sephil.runner.warmup import warm_up
from sephil.sync.montage import Montage


@dataclass(frozen=True)
class Outcome:
    method: str
    summary: Summary
    speed: float  # times real time
    snr_db: list[float]  # of each trace


def compare(
    plan: Plan, path: Path, progress: Callable[[str, float], None], truth: Path | None = None
) -> Iterator[Outcome]:
    """`progress` gets the method at work, and the share of all the work that is done."""
    with ExitStack() as stack:
        chosen = select(plan, *open_data(path, plan, stack), is_whole=True)
        stream = chosen.file.stream
        true_waves = _true_waves(truth, Montage(stream, chosen.settings).traces, stack)
        others = [*METHODS, *outside_methods()]
        if stream.sweep_ms:
            others = [name for name in METHODS if name not in CANCELLERS]
        methods = list(dict.fromkeys(["auto", *others]))
        for done, method in enumerate(methods):
            progress(method, done / len(methods))
            settings = replace(chosen.settings, method=method, parameters={})
            warm_up(settings)
            started_s = time.perf_counter()
            summary = estimate_file(replace(chosen, settings=settings))
            speed = summary.samples / stream.rate_hz / (time.perf_counter() - started_s)
            if method == "auto":
                by_auto = summary.estimates
            if true_waves:
                snr_db = list(map(true_snr_db, summary.estimates, true_waves))
            else:
                snr_db = list(map(own_snr_db, summary.estimates, by_auto))
            yield Outcome(method, summary, speed, snr_db)


def true_snr_db(estimate: Estimate, truth: Floats) -> float:
    """Over the times that the truth has. An offset is no error."""
    known = np.isfinite(truth)
    error = np.var(estimate.waveform_uv[known] - truth[known])
    return _decibels(truth[known].var(), float(error)) if estimate.sweeps else math.nan


def own_snr_db(estimate: Estimate, by_auto: Estimate) -> float:
    """What a method keeps of the artifact's tail counts as its error, beside its stated one."""
    if not (estimate.present and by_auto.sweeps):
        return math.nan
    tail = by_auto.artifact_uv - by_auto.artifact_uv.mean()
    beyond = estimate.waveform_uv - by_auto.waveform_uv
    kept = tail * np.clip(tail @ beyond / (tail @ tail + 1e-300), 0, 1)
    noise = np.mean(estimate.error_uv**2)
    # An average holds its noise, while a posterior mean has been freed of it.
    power = np.var(estimate.waveform_uv - kept) - noise * (estimate is not by_auto)
    return _decibels(power, noise + kept.var())


def _decibels(power: float, error: float) -> float:
    return 10 * math.log10(power / error) if power > 0 < error else math.nan


def _true_waves(path: Path | None, traces: list[Trace], stack: ExitStack) -> list[Floats]:
    """From a file that holds an average, with a channel for each trace in their order."""
    if path is None:
        return []
    file, stream = open_data(path, Plan(Amplifier(layout="average")), stack)
    leads = [at for at, channel in enumerate(stream.channels) if channel.kind == "signal"]
    if len(leads) != len(traces) or not all(stream.channels[at].uv_per_count for at in leads):
        raise InputError(
            f"{path} must hold a column of times, and {len(traces)} of µV: one for each trace. "
            "Head them as in 'time (ms),Cz (uV)'."
        )
    samples = stream.scaled(np.concatenate([chunk.samples for chunk in file.chunks(file.samples)]))
    assert stream.sweep_ms is not None
    time_ms = stream.sweep_ms[1] - np.arange(len(samples))[::-1] * 1e3 / stream.rate_hz
    waves = [
        np.interp(trace.time_ms, time_ms, samples[:, lead], left=np.nan, right=np.nan)
        for trace, lead in zip(traces, leads)
    ]
    if any(np.isfinite(wave).sum() < len(wave) / 2 for wave in waves):
        raise InputError(f"{path} covers less than half of the window. Check its times.")
    return waves
