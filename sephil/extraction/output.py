"""What is shown of one trace: its counts, its latest drawing and its notices."""

import math
from dataclasses import replace

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Rejection, Stream
from sephil.core.settings import VERDICT_SWEEPS, Settings
from sephil.extraction.auto.model import model_of
from sephil.extraction.derivations import PairChoice
from sephil.extraction.peaks import estimate_of_average
from sephil.extraction.published.averager import Published
from sephil.extraction.published.methods import stages
from sephil.results.estimate import Estimate, doubt_about_units
from sephil.results.records import Reading
from sephil.results.strip import REVERSED
from sephil.sync.cutter import Batch, NoiseFilter
from sephil.sync.montage import Montage

NOTICEABLE_TAIL_UV = 0.5
NOT_FITTED = "too few sweeps so far: the first are still being fitted"
MAINS_LOCK = (
    "the stimuli are locked to {0:g} Hz mains, which then cannot be told from the response's part "
    "at {0:g} Hz; choose a rate such as 5.1 Hz, or add jitter"
)
Cleaned = tuple[Floats, Floats]  # a sweep's window, as a published method cleaned it and as it came


def with_parameters(settings: Settings, stream: Stream) -> Settings:
    """With all those of its method, which must suit the stream."""
    # `Settings` admits fewer, so that a recording which was made with them still opens.
    if settings.sweeps is not None and settings.sweeps < VERDICT_SWEEPS:
        raise InputError(
            f"sweeps is {settings.sweeps}, but no verdict can rest on fewer than "
            f"{VERDICT_SWEEPS} sweeps, which do not show their own scatter; give more."
        )
    method = stages(settings.method, settings.parameters)
    if stream.sweep_ms and method and method.canceller:
        raise InputError(
            f"The method {settings.method} learns from a continuous signal, and these sweeps "
            "are already cut. Use auto, average or wavelet."
        )
    return replace(settings, parameters=method.parameters if method else {})


def outputs_of(montage: Montage, settings: Settings, rate_hz: float) -> list["TraceOutput"]:
    return [TraceOutput(montage, at, settings, rate_hz) for at in range(len(montage.traces))]


def noise_filters(outputs: list["TraceOutput"]) -> list[NoiseFilter]:
    """One for each trace, if the method is a published one."""
    return [NoiseFilter(out.site, out.published.cancel) for out in outputs if out.published]


class TraceOutput:
    """`auto` always runs, since verdicts and alarms rest on it; `published` only draws."""

    def __init__(self, montage: Montage, index: int, settings: Settings, rate_hz: float) -> None:
        self.index = index
        self.trace = montage.traces[index]
        self.site, derivation = montage.derivation_of(index)
        self.column = derivation.column
        self._model = model_of(settings, derivation.response, rate_hz)
        self._position = montage.recorded(derivation.column)[0].position  # as MNE has it
        self.search: PairChoice | None = None  # if its lead was chosen on these very sweeps
        self.published: Published | None = None
        if method := stages(settings.method, settings.parameters):
            self.published = Published(
                self.trace,
                derivation.response,
                method,
                [derivation.column, *derivation.references],
                rate_hz=rate_hz,
                low_pass=self._model.low_pass,
                sweeps=settings.sweeps,
            )
        self.estimate = self.own = self.trace.no_estimate()  # as it is shown, and by `auto`
        self.pulse_uv = 0.0
        self._about_units = ""
        self._accepted = self._rejected = 0

    def notices(self) -> list[str]:
        """Some may be empty, and some already known."""
        own = [self._about_units]
        if self.published and self._rejected >= VERDICT_SWEEPS:
            own.append(self.published.why_empty)
        named = [f"{self.trace.channel}: {text}" for text in own if text]
        return [*named, self.published.notice] if self.published else named

    def cleaned(self, batch: Batch, sweep: int, lead: int) -> Cleaned | None:
        """For the published method, if there is one. `lead` is the primary's place in the batch."""
        if not self.published:
            return None
        cleaned = batch.cancelled[sweep, :, self.index].copy()
        return cleaned, batch.samples[sweep, -len(cleaned) :, lead].copy()

    def count(self, reason: Rejection, sweep: Cleaned | None = None) -> Rejection:
        """Returns why it was rejected after all, since a published method has its own limit."""
        is_open = reason in (Rejection.NONE, Rejection.TOO_NOISY)
        if self.published and sweep is not None and is_open:
            reason = Rejection.NONE if self.published.add(*sweep) else Rejection.TOO_NOISY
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
        if self.trace.strip_place and estimate.is_upside_down:
            estimate = replace(estimate, reason=REVERSED)
        estimate = self.search.allowed_for(estimate) if self.search else estimate
        return replace(estimate, channel=self.trace.channel, position=self._position)

    def draw_average(self, window: Floats, before: Floats) -> None:
        wave = self._model.low_pass(window)
        response = self._model.response
        estimate = estimate_of_average(self.trace.time_ms, wave, before, response)
        self.estimate = self.named(estimate)
        self._accepted = 1

    def check_units(self, estimate: Estimate, sweep_rms: float) -> None:
        if estimate.sweeps >= VERDICT_SWEEPS:
            self._about_units = self._about_units or doubt_about_units(estimate, sweep_rms)

    def reading(self, now: int, time_s: float) -> Reading:
        """Without all that a monitor adds."""
        return Reading(
            sample=now,
            trace=self.index,
            estimate=self.estimate,
            accepted=self._accepted,
            rejected=self._rejected,
            time_s=time_s,
        )

    def unmonitored(self, now: int, time_s: float, is_cut: bool) -> Reading:
        detail = "cut sweeps are not monitored" if is_cut else "it was not monitored"
        return replace(self.reading(now, time_s), monitored=False, detail=detail)

    def artifact(self) -> tuple[float, float]:
        """The pulse's size, and the last time at which its tail is a good part of a response."""
        large = np.abs(self.own.artifact_uv) > NOTICEABLE_TAIL_UV
        return self.pulse_uv, float(self.trace.time_ms[large][-1]) if large.any() else math.nan
