"""Our cancellers beside padasip and pyroomacoustics, and each method in the whole pipeline."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import padasip
import pyroomacoustics

import sephil
from benchmarks import output
from sephil.core.records import Floats
from sephil.extraction.published.methods import METHODS
from sephil.runner.threads import single_threaded
from sephil.simulation.rig import Rig, RigSettings

SECONDS = 60


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def cancellers(taps: int) -> list[float]:
    """Thousands of samples a second."""
    primary, reference = np.random.default_rng(0).standard_normal((2, 300_000))
    few = 5000
    lagged = padasip.input_from_history(reference[: few + taps - 1], taps)

    def room() -> None:
        rls = pyroomacoustics.adaptive.RLS(taps, lmbd=0.99, dtype=np.float64)
        for x, d in zip(reference[:few], primary[:few]):
            rls.update(x, d)

    def ours(method: str) -> Floats:
        return sephil.canceller(method, taps=taps).process(primary, reference)

    peer = lambda: padasip.filters.FilterRLS(taps, mu=0.99).run(primary[:few], lagged)  # noqa: E731
    peers = [few / best_time(work) / 1e3 for work in (peer, room)]
    own = [len(primary) / best_time(partial(ours, method)) / 1e3 for method in ("rls", "rlm")]
    return [*peers, *own, *(rate / max(peers) for rate in own)]


def pipeline_speed(method: str, references: int) -> float:
    """Times real time, in chunks of 20 ms."""
    rig = Rig(RigSettings(channels=references + 2))
    chunks = np.split(rig.read(SECONDS * 5000), SECONDS * 50)

    def work() -> None:
        pipeline = sephil.Pipeline(rig.stream, replace(rig.analysis(), method=method))
        for chunk in chunks:
            pipeline.process(chunk)

    return SECONDS / best_time(work, 3)


def main() -> None:
    with single_threaded():
        headings = (
            "taps",
            "padasip",
            "pyroomacoustics",
            "rls",
            "rlm",
            "rls / faster peer",
            "rlm / faster peer",
        )
        output.table("speed-cancellers", headings, [(taps, *cancellers(taps)) for taps in (10, 32)])
        cases = [*((method, 1) for method in METHODS), ("auto", 2)]
        rows = [(*case, pipeline_speed(*case)) for case in cases]
        output.table("speed-pipeline", ("method", "references", "times real time"), rows)


if __name__ == "__main__":
    main()
