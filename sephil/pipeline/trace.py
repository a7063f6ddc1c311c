"""What is shown of one trace: its counts, its latest drawing and its notices."""

import math
from dataclasses import replace

import numpy as np

from sephil.core.records import Estimate, Floats, Reading, Trace
from sephil.core.rejections import Rejection
from sephil.core.settings import VERDICT_SWEEPS
from sephil.core.strip import REVERSED
from sephil.core.units import doubt_about_units
from sephil.extraction.auto.model import Model
from sephil.extraction.averaged import estimate_of_average
from sephil.extraction.peaks import UPSIDE_DOWN
from sephil.extraction.published.averager import Published
from sephil.pipeline.context import Context
from sephil.sync.montage import Derivation

NOTICEABLE_TAIL_UV = 0.5
NOT_FITTED = "too few sweeps so far: the first are still being fitted"


class TraceOutput:
    """`auto` always runs, since verdicts and alarms rest on it; `published` only draws."""

    def __init__(
        self, context: Context, index: int, site: str, derivation: Derivation, model: Model
    ) -> None:
        response, level = derivation.response, derivation.level
        label, control = context.montage.labels[derivation.column], level == "peripheral"
        self._clock, self._model, self.index = context.clock, model, index
        self.trace = Trace(
            site, label, control, response.peak_names, model.grid.window_ms, level,
            derivation.order, derivation.strip_place,
        )  # fmt: skip
        self._position = context.montage.recorded(derivation.column)[0].position  # as MNE has it
        self._search = next((s for s in context.search if s[:2] == (site, label)), None)
        self.columns = [derivation.column, *derivation.references]
        self.published = None if context.published is None else Published(
            self.trace, response, context.published, self.columns, rate_hz=context.rate_hz,
            low_pass=model.low_pass, sweeps=context.settings.sweeps, keep=context.cutter.keep,
        )  # fmt: skip
        self.estimate = self.own = self.trace.no_estimate()  # as it is shown, and by `auto`
        self.pulse_uv, self._about_units = 0.0, ""
        self._accepted = self._rejected = 0

    def notices(self) -> list[str]:
        """Some may be empty, and some already known."""
        own = [self._about_units]
        if self.published and self._rejected >= VERDICT_SWEEPS:
            own.append(self.published.why_empty)
        named = [f"{self.trace.channel}: {text}" for text in own if text]
        return [*named, self.published.notice] if self.published else named

    def cut(self, onset: int) -> Floats | None:
        """The sweep for the published method, which must be cut while its samples are held."""
        return self.published.cut(onset) if self.published else None

    def count(self, reason: Rejection, sweep: Floats | None = None) -> Rejection:
        """Returns why it was rejected after all, since a published method has its own limit."""
        is_open = reason in (Rejection.NONE, Rejection.TOO_NOISY)
        if self.published and sweep is not None and is_open:
            reason = Rejection.NONE if self.published.add(sweep) else Rejection.TOO_NOISY
        self._rejected += bool(reason)
        self._accepted += not reason
        if self._accepted == 1 and not (reason or self.estimate.sweeps):
            self.estimate = replace(self.estimate, reason=NOT_FITTED)
        return reason

    def forget(self) -> None:
        if self.published:
            self.published.forget()
        self.draw(None)

    def keep_last(self, sweeps: int) -> None:
        if self.published:
            self.published.keep_last(sweeps)

    def draw(self, own: Estimate | None) -> None:
        """`own` is what `auto` makes of the sweeps."""
        self.own = estimate = own or self.trace.no_estimate()
        estimate = self.published.estimate(estimate) if self.published else estimate
        self.estimate = self.named(estimate)

    def named(self, estimate: Estimate) -> Estimate:
        if self.trace.strip_place and estimate.reason == UPSIDE_DOWN:
            estimate = replace(estimate, reason=REVERSED)
        estimate = self._search.allowed_for(estimate) if self._search else estimate
        return replace(estimate, channel=self.trace.channel, position=self._position)

    def draw_average(self, window: Floats, before: Floats) -> None:
        wave, response = self._model.low_pass(window), self._model.response
        estimate = estimate_of_average(self.trace.time_ms, wave, before, response)
        self.estimate, self._accepted = self.named(estimate), 1

    def check_units(self, estimate: Estimate, sweep_rms: float) -> None:
        if estimate.sweeps >= VERDICT_SWEEPS:
            self._about_units = self._about_units or doubt_about_units(estimate, sweep_rms)

    def reading(self, now: int, detail: str = "") -> Reading:
        """Without all that a monitor adds."""
        return Reading(
            now, self.index, self.estimate, detail=detail, accepted=self._accepted,
            rejected=self._rejected, time_s=self._clock.time_s(now),
        )  # fmt: skip

    def artifact(self) -> tuple[float, float]:
        """The pulse's size, and the last time at which its tail is a good part of a response."""
        large = np.abs(self.own.artifact_uv) > NOTICEABLE_TAIL_UV
        return self.pulse_uv, float(self.trace.time_ms[large][-1]) if large.any() else math.nan
