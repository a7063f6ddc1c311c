"""Every method on one file."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sephil.core.records import Chunk
from sephil.core.summary import Summary
from sephil.extraction.published.methods import CANCELLERS, METHODS
from sephil.formats.opening import open_as_told
from sephil.pipeline import Pipeline
from sephil.runner.feeding import feed
from sephil.runner.plan import Plan
from sephil.runner.selection import select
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
    with ExitStack() as stack:
        file, stream = open_as_told(path, plan.amplifier, stack, plan.chosen.get("trigger"))
        chosen = select(plan, file, stream, is_whole=True)
        part, stream = chosen.file, chosen.file.stream
        common = replace(chosen.settings, parameters={}, sweeps=plan.chosen.get("sweeps"))

        methods = [name for name in METHODS if not (stream.sweep_ms and name in CANCELLERS)]

        def chunks(done: int, pipeline: Pipeline) -> Iterator[Chunk]:
            for chunk in part.chunks(math.ceil(stream.rate_hz)):
                progress(methods[done], (done + pipeline.samples / part.samples) / len(methods))
                yield chunk

        for done, method in enumerate(methods):
            pipeline = Pipeline(stream, replace(common, method=method), wanted="estimate")
            warm_up(pipeline.settings)
            started_s = time.perf_counter()
            summary = feed(pipeline, chunks(done, pipeline))
            seconds = time.perf_counter() - started_s
            yield Outcome(method, summary, summary.samples / stream.rate_hz / seconds)
