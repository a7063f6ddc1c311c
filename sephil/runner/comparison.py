"""Every method on one file."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sephil.extraction.published.methods import CANCELLERS, METHODS
from sephil.results.summary import Summary
from sephil.runner.files import estimate_file, open_data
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
        chosen = select(plan, *open_data(path, plan, stack), is_whole=True)
        stream = chosen.file.stream
        methods = [name for name in METHODS if not (stream.sweep_ms and name in CANCELLERS)]
        for done, method in enumerate(methods):
            progress(method, done / len(methods))
            settings = replace(chosen.settings, method=method, parameters={})
            warm_up(settings)
            started_s = time.perf_counter()
            summary = estimate_file(replace(chosen, settings=settings))
            seconds = time.perf_counter() - started_s
            yield Outcome(method, summary, summary.samples / stream.rate_hz / seconds)
