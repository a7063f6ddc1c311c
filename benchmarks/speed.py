"""sephil beside the bare RLS loops of padasip and pyroomacoustics, on one core and in one run."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import padasip
import pyroomacoustics

import sephil
from benchmarks import output
from benchmarks.signals import RATE_HZ, with_artifact
from sephil.runner.feeding import single_threaded
from sephil.runner.warmup import warm_up

PEER_SAMPLES, RECORDING_S = 20_000, 120
LIVE_S, LOST_S, CHUNK_S = 40, 32, 0.02
USUAL_PEER_SPEED = 125_000  # the stall is scaled to a machine on which the peer has this speed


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
        sephil.canceller(method, rate_hz=5000, taps=taps).process(primary, reference)

    work()  # so that compiling is not timed
    return against_peer([work] * 10, len(primary), taps)


def extract_speed(method: str) -> tuple[float, float]:
    """Of a recording with one reference and a stimulus artifact."""
    samples, onsets = with_artifact(RECORDING_S, 1, 1)
    work = partial(
        sephil.extract, *samples.T.copy(), onsets, RATE_HZ, method=method, nerve="tibial"
    )
    work()
    return against_peer([work] * 10, len(samples))


def montage_cost(traces: int = 24, references: int = 6) -> tuple[float, float]:
    """In channels of the peer, from the first sweep to the last alarm; and the longest stall."""
    samples, onsets = with_artifact(LIVE_S, traces, references, LOST_S)
    leads = tuple(range(1, traces + references + 1))
    stream = sephil.Stream(
        RATE_HZ,
        tuple(sephil.Channel(f"lead {n}") for n in leads),
        dtype="float64",
        has_markers=True,
    )
    pipeline = sephil.Pipeline(
        stream, sephil.Settings(primary=leads[:traces], reference=leads[traces:], nerve="tibial")
    )
    pipeline.process(sephil.Chunk(samples[:0], tuple(map(sephil.Marker, onsets))))
    size, chunks_s = round(CHUNK_S * RATE_HZ), list[float]()

    def work(part: np.ndarray) -> None:
        for first in range(0, len(part), size):
            chunks_s.append(time_of(partial(pipeline.process, part[first : first + size])))

    parts = np.split(samples, 10)
    peer_speed, ratio = against_peer([partial(work, part) for part in parts], len(parts[0]))
    assert {reading.state for reading in pipeline.finish()[-traces:]} == {"alarm"}
    return 1 / ratio, 1e3 * max(chunks_s) * peer_speed / USUAL_PEER_SPEED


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
        warm_up(sephil.Settings(nerve="tibial"))
        cost, stall_ms = montage_cost()
        headings = ("work", "cost in the peer's channels", "longest stall, ms")
        output.table("speed-montage", headings, [("24 traces", f"{cost:.2f}", round(stall_ms))])


if __name__ == "__main__":
    main()
