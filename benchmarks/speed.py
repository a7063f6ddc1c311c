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

PEER_SAMPLES, RECORDING_S = 20_000, 600
SETTLING_S, STEADY_S, CHUNK_S = 40, 60, 0.02


Work = Callable[[], object]


def time_of(work: Work) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def peers(taps: int) -> tuple[Work, Work]:
    primary, reference = np.random.default_rng(0).standard_normal((2, PEER_SAMPLES))
    lagged = padasip.input_from_history(np.append(np.zeros(taps - 1), reference), taps)

    def room() -> None:
        rls = pyroomacoustics.adaptive.RLS(taps, lmbd=0.99, dtype=np.float64)
        for x, d in zip(reference, primary):
            rls.update(x, d)

    return room, lambda: padasip.filters.FilterRLS(taps, mu=0.99).run(primary, lagged)


def against_peer(parts: list[Work], samples: int, taps: int = 10) -> tuple[float, float]:
    """The faster peer's samples a second, and how many times as fast the parts are.

    Each part takes `samples`. The peers run between them, since a shared machine's speed drifts.
    """
    loops = peers(taps)
    own_s, *peers_s = np.mean(
        [[time_of(work) for work in (part, *loops)] for part in parts], axis=0
    )
    peer_speed = PEER_SAMPLES / min(peers_s)
    return peer_speed, samples / own_s / peer_speed


def kernel_speed(method: str, taps: int) -> tuple[float, float]:
    primary, reference = np.random.default_rng(0).standard_normal((2, 300_000))

    def work() -> None:
        sephil.canceller(method, taps=taps).process(primary, reference)

    work()  # so that compiling is not timed
    return against_peer([work] * 10, len(primary), taps)


def extract_speed(method: str) -> tuple[float, float]:
    """Of a simulated recording with one reference, its artifact and its mains."""
    rig = Rig()
    samples = rig.stream.scaled(np.concatenate([rig.read(RATE_HZ) for _ in range(RECORDING_S)]))
    onsets = np.flatnonzero(np.diff(samples[:, 2]) > 0) + 1
    work = partial(
        sephil.extract, samples[:, 0].copy(), samples[:, 1].copy(), onsets, method=method
    )
    work()
    return against_peer([work] * 5, len(samples))


def montage_speed() -> tuple[float, float]:
    """Of 24 traces on six references, once all have their baselines, with every reading made."""
    stream, settings, samples = many_traces(RATE_HZ, SETTLING_S + STEADY_S)
    pipeline, size = sephil.Pipeline(stream, settings), round(CHUNK_S * RATE_HZ)
    pipeline.process(samples[: SETTLING_S * RATE_HZ])

    def work(part: np.ndarray) -> None:
        for first in range(0, len(part), size):
            pipeline.process(part[first : first + size])

    parts = np.split(samples[SETTLING_S * RATE_HZ :], 12)
    return against_peer([partial(work, part) for part in parts], len(parts[0]))


def main() -> None:
    with single_threaded():
        speeds = {
            f"{method}, {taps} taps": kernel_speed(method, taps)
            for taps in (10, 32)
            for method in ("rls", "rlm")
        }
        speeds |= {f"extract, {method}": extract_speed(method) for method in ("auto", "rlm")}
        rows = [(name, peer / 1e3, ratio) for name, (peer, ratio) in speeds.items()]
        output.table("speed", ("work", "peer, thousand samples a second", "times the peer"), rows)
        cost = f"{1 / montage_speed()[1]:.2f}"
        output.table(
            "speed-montage", ("work", "cost in the peer's channels"), [("24 traces", cost)]
        )


if __name__ == "__main__":
    main()
