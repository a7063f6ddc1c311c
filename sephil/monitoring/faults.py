"""Technical faults, for which a trace is neither ok nor lost; and the quality of the raw signal."""

import math
from collections import deque
from enum import StrEnum
from statistics import median

import numpy as np

from sephil.core.records import Floats, Rejection
from sephil.monitoring.recent import RECENT_STIMULI
from sephil.monitoring.states import Finding
from sephil.results.records import Quality
from sephil.sync.faults import fault_shares

STALE_S = 1.5  # without a usable sweep
FIRST_SWEEP_S = 3.0  # more, for the quiet before a stimulator starts
LEAST_INFORMATION = 0.04  # of what a sweep held at the baseline
ENOUGH_INFORMATION = 0.5  # is never too little, however clear the baseline was
EARLY_SWEEPS = 25
NOISY_SWEEPS = 8
PROOF = 6.0  # the log of a likelihood ratio

NOISE_BAND_HZ = (20, 1000)


class Fault(StrEnum):
    """Those beside a `Rejection` of the sweeps."""

    NONE = ""
    NO_STIMULI = "no stimuli"
    NO_SAMPLES = "no samples from the amplifier"
    RESUMING = "the case is being resumed"
    TOO_NOISY = "too noisy"
    CONTROL_LOST = "peripheral response lost: check the stimulus"
    UNSTEADY = "the stimulus artifact keeps changing"


class DataFault:
    """`reason` is empty while usable sweeps are coming."""

    def __init__(self, stimulus_hz: float) -> None:
        self._stale_s = max(STALE_S, RECENT_STIMULI / stimulus_hz)
        self._last_good_s = self._resumed_s = math.nan
        self._has_told = False
        self._first_due_s = FIRST_SWEEP_S
        self.reason: Fault | Rejection = Fault.NONE
        self.text = ""  # the reason, with any remark on it
        self.rejection = Rejection.NONE  # of the last sweep
        self.is_unsteady = False  # the last accepted one could not be judged, for its artifact

    def await_resumed_case(self) -> None:
        self.reason = self.text = Fault.RESUMING

    def begin_at(self, now_s: float) -> None:
        self._first_due_s = now_s + FIRST_SWEEP_S

    def age_s(self, now_s: float) -> float:
        return now_s - self._last_good_s

    def tick(self, now_s: float) -> list[Finding]:
        """Notice that sweeps have stopped coming, or never started."""
        waited_s = now_s - (
            self._first_due_s if math.isnan(self._last_good_s) else self._last_good_s
        )
        is_unexplained = self.reason in (Fault.NONE, Fault.RESUMING)
        if self.reason is Rejection.PAUSED:
            waited_s = now_s - self._resumed_s
            is_unexplained = True
        if waited_s > self._stale_s and (self.rejection or is_unexplained):
            unexplained = Fault.UNSTEADY if self.is_unsteady else Fault.NO_STIMULI
            return self.begin(self.rejection or unexplained)
        return []

    def begin(self, reason: Fault | Rejection, remark: str = "") -> list[Finding]:
        """A pause is logged once for all traces, so it is no finding of this one."""
        is_pause = reason is Rejection.PAUSED
        is_news = not (self._has_told or is_pause)
        self._resumed_s = math.nan if is_pause else self._resumed_s
        self.reason = reason
        self._has_told = self._has_told or is_news
        self.text = f"{reason}; {remark}" if remark else str(reason)
        return [Finding("technical", f"no data: {self.text}")] if is_news else []

    def resume(self, now_s: float) -> None:
        """After a pause, sweeps are waited for afresh; if none come, that is a fault."""
        self._resumed_s = now_s
        self.rejection = Rejection.NONE

    def end(self, now_s: float) -> list[Finding]:
        findings = [Finding("restored", "sweeps are usable again")] if self._has_told else []
        self._last_good_s = now_s
        self._has_told = False
        self.reason = Fault.NONE
        self.text = ""
        self._resumed_s = math.nan
        return findings


class NoiseCheck:
    """Whether sweeps have come to hold too little information for any change to be seen."""

    def __init__(self) -> None:
        self._first: list[float] = []
        self._recent: deque[float] = deque(maxlen=NOISY_SWEEPS)
        self._least = 0.0

    def skip(self) -> None:
        """A sweep was too noisy to be used at all."""
        self._recent.append(0.0)

    def is_too_noisy(self, information: float, in_fault: bool) -> bool:
        self._recent.append(information)
        if len(self._first) < EARLY_SWEEPS and not (in_fault and self._first):
            self._first.append(information)
            self._least = min(LEAST_INFORMATION * median(self._first), ENOUGH_INFORMATION)
            return False
        return (information if in_fault else max(self._recent)) < self._least


class Proof:
    """While the stimulus or the lead is in doubt, a missing response would be a technical fault.

    Sweeps then count only for as long as they prove that the response is there.
    """

    def __init__(self) -> None:
        self._sum = 0.0

    def holds(self, support: float | None) -> bool:
        """`support` is None for a sweep that is not in doubt."""
        self._sum = 0.0 if support is None else min(max(self._sum + support, -PROOF), 2 * PROOF)
        return support is None or self._sum > PROOF


class QualityMeter:
    def __init__(self, rate_hz: float, length: int) -> None:
        self.length = length
        self._taper = np.hanning(length + 2)[1:-1, None]
        hz = np.fft.rfftfreq(length, 1 / rate_hz)
        band = (hz >= NOISE_BAND_HZ[0]) & (hz <= NOISE_BAND_HZ[1])
        lines = [
            np.abs(hz[:, None] - mains * np.arange(1, 8)).min(axis=1) <= 2 for mains in (50, 60)
        ]
        self._bands = np.array([band, *lines]) * 2 / (length * np.sum(self._taper**2))
        self._shares = np.array([line[band].mean() if band.any() else 0 for line in lines])

    def measure(self, sample: int, raw: Floats, conditioned: Floats) -> Quality:
        """`conditioned` has the stimulus artifacts blanked; `raw` shows the rails."""
        spectrum = np.fft.rfft((conditioned - conditioned.mean(axis=0)) * self._taper, axis=0)
        total, *lines = self._bands @ (spectrum.real**2 + spectrum.imag**2)
        share = self._shares[:, None]
        mains = np.maximum((np.array(lines) - share * total) / (1 - share), 0).max(axis=0)
        clipped = fault_shares(raw, np.zeros(len(raw), bool))[:, 2]
        return Quality(
            sample=sample,
            noise_uv=np.sqrt(np.maximum(total - mains, 0)),
            mains_uv=np.sqrt(mains),
            clipped=clipped,
        )
