"""Compare a live source's samples with the clock: silence, and a rate that is not as stated."""

import math

from sephil.core.records import Action, Chunk
from sephil.intake.channels import low_rate_warning
from sephil.intake.rate import RateMeter

SILENCE_S = 0.6
REMIND_S = 0.5  # how often the pipeline's clock is told of a silence that goes on


class ArrivalCheck:
    def __init__(self, rate_hz: float, now_s: float) -> None:
        self._rate_hz, self._heard_s, self._reminded_s = rate_hz, now_s, -math.inf
        self._meter: RateMeter | None = RateMeter(rate_hz)  # until it has something to say
        self._silent = False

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
        self._heard_s, self._silent = now_s, False
        return actions + self._check_rate(now_s, count, any(chunk.gap for chunk in chunks))

    def waited_s(self, now_s: float) -> float:
        return now_s - self._heard_s if self._silent else 0.0

    def _check_rate(self, now_s: float, count: int, after_gap: bool) -> list[Action]:
        if not (self._meter and (true_hz := self._meter.add(now_s, count, after_gap))):
            return []
        self._meter = None
        text = (
            f"the amplifier states {self._rate_hz:g} Hz but sends about {true_hz:.0f} Hz "
            f"({true_hz / self._rate_hz - 1:+.1%}); latencies are wrong by as much, or samples are "
            "being lost unseen. Set the true rate with --rate, or in the device."
        )
        return [Action("notice", f"{text} {low_rate_warning(true_hz)}".strip())]
