"""Compare a live source's samples with the clock: silence, and a rate that is not as stated."""

import math

from sephil.core.records import Action, Chunk

SILENCE_S = 0.6
REMIND_S = 0.5  # how often the pipeline's clock is told of a silence that goes on
SETTLE_S = 1.0
MEASURE_S = 5.0
RATE_ERROR = 0.002
LATENESS_S = 0.15  # by which chunks may be late at either end of a measurement


class ArrivalCheck:
    def __init__(self, rate_hz: float, now_s: float) -> None:
        self._rate_hz, self._heard_s = rate_hz, now_s
        self._since_s, self._samples = math.inf, -1
        self._suspect_s, self._reminded_s = math.inf, -math.inf
        self._silent = self._reported = False

    def update(self, now_s: float, chunks: list[Chunk]) -> list[Action]:
        count = sum(len(chunk.samples) for chunk in chunks)
        if not count:
            self._silent = now_s - self._heard_s > SILENCE_S
            if not self._silent or now_s - self._reminded_s < REMIND_S:
                return []
            self._reminded_s = now_s
            return [Action("silence", waited_s=self.waited_s(now_s))]
        # The samples that end a silence took up a part of it.
        left_s = self.waited_s(now_s) - count / self._rate_hz
        actions = [Action("silence", waited_s=max(left_s, 1e-6))] if self._silent else []
        return actions + self._count(now_s, count, chunks)

    def waited_s(self, now_s: float) -> float:
        return now_s - self._heard_s if self._silent else 0.0

    def _count(self, now_s: float, count: int, chunks: list[Chunk]) -> list[Action]:
        if self._silent or self._since_s == math.inf or any(chunk.gap for chunk in chunks):
            self._since_s, self._samples = now_s + SETTLE_S, -1
        self._heard_s, self._silent = now_s, False
        if now_s < self._since_s or self._reported:
            return []
        if self._samples < 0:
            self._since_s, self._samples = now_s, 0
            return []
        self._samples += count
        return self._check_rate(now_s)

    def _check_rate(self, now_s: float) -> list[Action]:
        seconds = max(now_s - self._since_s, 1e-9)
        true_hz = self._samples / seconds
        wrong = abs(true_hz / self._rate_hz - 1) > RATE_ERROR + LATENESS_S / seconds
        self._suspect_s = min(self._suspect_s, now_s) if wrong else math.inf
        if seconds < MEASURE_S or now_s - self._suspect_s < SETTLE_S:
            return []
        self._reported = True
        text = (
            f"the amplifier states {self._rate_hz:g} Hz but sends about {true_hz:.0f} Hz; "
            "latencies are wrong by as much, or samples are being lost unseen"
        )
        return [Action("notice", text)]
