"""sephil beside the bare RLS loops of padasip and pyroomacoustics, on one core and in one run."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import padasip
import pyroomacoustics

import sephil
from benchmarks import output
from benchmarks.signals import RATE_HZ, many_traces
from sephil.runner.threads import single_threaded
from sephil.simulation.rig import Rig

RECORDING_S = 600
SETTLING_S, STEADY_S, CHUNK_S = 40, 60, 0.02


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peer_speed(taps: int = 10) -> float:
    """Samples a second, of the faster."""
    primary, reference = np.random.default_rng(0).standard_normal((2, 20_000))
    lagged = padasip.input_from_history(np.append(np.zeros(taps - 1), reference), taps)

    def room() -> None:
        rls = pyroomacoustics.adaptive.RLS(taps, lmbd=0.99, dtype=np.float64)
        for x, d in zip(reference, primary):
            rls.update(x, d)

    def pada() -> None:
        padasip.filters.FilterRLS(taps, mu=0.99).run(primary, lagged)

    return len(primary) / min(best_time(room), best_time(pada))


def kernel_speed(method: str, taps: int) -> float:
    primary, reference = np.random.default_rng(0).standard_normal((2, 300_000))
    return len(primary) / best_time(
        lambda: sephil.canceller(method, taps=taps).process(primary, reference)
    )


def extract_speed(method: str) -> float:
    """Of a simulated recording with one reference, its artifact and its mains."""
    rig = Rig()
    samples = rig.stream.scaled(np.concatenate([rig.read(RATE_HZ) for _ in range(RECORDING_S)]))
    onsets = np.flatnonzero(np.diff(samples[:, 2]) > 0) + 1
    work = partial(
        sephil.extract, samples[:, 0].copy(), samples[:, 1].copy(), onsets, method=method
    )
    return len(samples) / best_time(work, 3)


def montage_speed() -> float:
    """Of 24 traces on six references, once all have their baselines, with every reading made."""
    stream, settings, samples = many_traces(RATE_HZ, SETTLING_S + STEADY_S)
    pipeline, size = sephil.Pipeline(stream, settings), round(CHUNK_S * RATE_HZ)
    pipeline.process(samples[: SETTLING_S * RATE_HZ])
    start_s = time.perf_counter()
    for first in range(SETTLING_S * RATE_HZ, len(samples), size):
        pipeline.process(samples[first : first + size])
    return STEADY_S * RATE_HZ / (time.perf_counter() - start_s)


def main() -> None:
    with single_threaded():
        rows = []
        for taps in (10, 32):
            peer = peer_speed(taps)
            rows += [
                (f"{m}, {taps} taps", peer / 1e3, kernel_speed(m, taps) / peer)
                for m in ("rls", "rlm")
            ]
        for method in ("auto", "rlm"):
            peer = peer_speed()
            rows.append((f"extract, {method}", peer / 1e3, extract_speed(method) / peer))
        output.table("speed", ("work", "peer, thousand samples a second", "times the peer"), rows)
        cost = peer_speed() / montage_speed()
        output.table(
            "speed-montage", ("work", "cost in the peer's channels"), [("24 traces", cost)]
        )


if __name__ == "__main__":
    main()
