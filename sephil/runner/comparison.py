"""Every method on one file."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sephil.core.summary import Summary
from sephil.extraction.published.methods import METHODS
from sephil.formats.opening import open_as_told
from sephil.pipeline import Pipeline
from sephil.runner.plan import Plan
from sephil.runner.sources import file_settings
from sephil.runner.threads import single_threaded
from sephil.runner.warmup import warm_up


@dataclass(frozen=True)
class Outcome:
    method: str
    summary: Summary
    speed: float  # times real time

    def snr_db(self, trace: int) -> float:
        """The response's power over that of its estimated error; NaN where there is none."""
        estimate = self.summary.readings[trace].estimate
        noise = np.mean(estimate.error_uv**2)
        power = np.mean(estimate.waveform_uv**2) - (0 if self.method == "auto" else noise)
        return (
            10 * math.log10(power / noise) if estimate.present and power > 0 < noise else math.nan
        )


def compare(plan: Plan, path: Path, progress: Callable[[str, float], None]) -> Iterator[Outcome]:
    """`progress` gets the method at work, and the share of all the work that is done."""
    with ExitStack() as stack, single_threaded():
        file, stream = open_as_told(path, plan.amplifier, stack)
        common = replace(
            file_settings(plan, file, stream), parameters={}, sweeps=plan.chosen.get("sweeps")
        )
        limit = min(file.samples, round((plan.duration_s or 1e9) * stream.rate_hz))
        for done, method in enumerate(METHODS):
            progress(method, done / len(METHODS))
            pipeline = Pipeline(stream, replace(common, method=method))
            warm_up(pipeline.settings)
            summary, started_s = Summary(stream, pipeline.traces), time.perf_counter()
            for chunk in file.chunks(math.ceil(stream.rate_hz)):
                summary.add(
                    pipeline.process(
                        replace(chunk, samples=chunk.samples[: limit - pipeline.samples])
                    )
                )
                progress(method, (done + pipeline.samples / max(limit, 1)) / len(METHODS))
                if pipeline.samples >= limit:
                    break
            summary.add(pipeline.finish())
            summary.samples = limit
            yield Outcome(
                method, summary, limit / stream.rate_hz / (time.perf_counter() - started_s)
            )
