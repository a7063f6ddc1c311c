"""The records that pass between the parts. Arrays are (samples, channels); time is an index."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError, RunError, require_range
from sephil.core.nerves import UNNAMED

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
State = Literal["acquiring", "ok", "warning", "alarm", "no data"]
StimulatorState = Literal["external", "not armed", "armed", "firing", "paused", "lost"]
Verdict = Literal["present", "absent", "cannot tell"]
ActionKind = Literal[
    "baseline", "undo baseline", "pause", "resume", "note", "acknowledge", "silence", "notice",
    "fault", "current", "stimulator",
]  # fmt: skip
EventKind = ActionKind | Literal[
    "no baseline", "warning", "normal", "alarm", "recovery", "systemic", "technical", "restored",
    "gap",
]  # fmt: skip

MAX_CHANNELS = 1024
MAX_RATE_HZ = 200_000


@dataclass(frozen=True)
class Channel:
    """µV = (value - zero_count) * uv_per_count. A scale of None is unknown, never guessed."""

    label: str
    uv_per_count: float | None = 1.0
    kind: Literal["signal", "trigger", "other"] = "signal"
    zero_count: float = 0.0
    own_rate_hz: float | None = None  # if it was recorded more slowly than the stream runs


@dataclass(frozen=True)
class Stream:
    """What a source delivers. `description` keeps the device's own metadata as it came.

    `started` is the date and time of the first sample in ISO 8601, or empty if it is not known.
    """

    rate_hz: float
    channels: tuple[Channel, ...]
    dtype: str = "float64"
    has_markers: bool = False
    source: str = ""
    description: str = ""
    started: str = ""

    def __post_init__(self) -> None:
        require_range("The sampling rate", self.rate_hz, 0.001, MAX_RATE_HZ, "Hz")
        if not 1 <= len(self.channels) <= MAX_CHANNELS:
            raise InputError(
                f"The source has {len(self.channels)} channels; sephil takes 1 to {MAX_CHANNELS}."
            )

    @property
    def labels(self) -> list[str]:
        return [channel.label for channel in self.channels]

    def time_of_day(self, time_s: float) -> str:
        if not self.started:
            return ""
        moment = datetime.fromisoformat(self.started) + timedelta(seconds=time_s)
        return moment.isoformat(timespec="milliseconds")

    def no_samples(self) -> NDArray[Any]:
        return np.zeros((0, len(self.channels)), self.dtype)

    def require_same(self, now: "Stream") -> None:
        """Samples in another format cannot go on in the same recording."""
        if (now.rate_hz, now.channels, now.dtype) != (self.rate_hz, self.channels, self.dtype):
            raise RunError(
                f"The amplifier came back with another format ({len(now.channels)} channels at "
                f"{now.rate_hz:g} Hz, after {len(self.channels)} at {self.rate_hz:g} Hz), or other "
                "labels or scales. The recording so far is safe; start a new run."
            )

    def scaled(self, samples: NDArray[Any]) -> Floats:
        """In µV. A channel without a scale, such as a trigger, keeps its values."""
        zeros, scales = self.calibration
        return (samples - zeros) * scales

    @cached_property
    def calibration(self) -> Floats:
        """(2, channels): each one's zero, and its scale."""
        pairs = [(channel.zero_count, channel.uv_per_count or 1) for channel in self.channels]
        return np.array(pairs, float).T


@dataclass(frozen=True)
class Marker:
    """A mark at a sample, counted from the first of the run. It may come before or after it."""

    sample: int
    label: str = "1"


@lru_cache(maxsize=256)
def marker_code(label: str) -> str:
    """One spelling for a code: "Stimulus/S  1", "S 1", "1.0" and "1" are all "1"."""
    number = re.fullmatch(r"(?:Stimulus/)?S?\s*0*(\d+)(?:\.0*)?", label.strip())
    return number[1] if number else " ".join(label.split())


@dataclass(frozen=True)
class Gap:
    """Samples lost just before a chunk. They take up no indices. `missing` is -1 if unknown."""

    reason: str
    missing: int = -1
    exact: bool = False


@dataclass(frozen=True)
class Action:
    """Something that the operator or the runner did. It is logged, and acts again in a replay."""

    kind: ActionKind
    text: str = ""
    trace: int = -1  # the one trace to which a baseline applies; -1 for all
    waited_s: float = 0.0  # for how long the amplifier had been silent
    current_ma: float = math.nan  # the stimulator's, from now on


class StimulatorStatus(NamedTuple):
    """Current and width are NaN where they are set on the stimulator itself."""

    state: StimulatorState = "external"
    current_ma: float = math.nan
    width_ms: float = math.nan


@dataclass(frozen=True)
class Chunk:
    """Samples as received. Its actions and its gap come before its first sample."""

    samples: NDArray[Any]
    markers: tuple[Marker, ...] = ()
    gap: Gap | None = None
    actions: tuple[Action, ...] = ()
    stamp_s: float = math.nan  # the source's clock at the last sample
    clock_offset_s: float = math.nan  # added to `stamp_s`, it gives this machine's LSL clock


@dataclass(frozen=True)
class Stimulus:
    """Every stimulus gives one of these. `reason` is empty if its sweep was accepted."""

    sample: int
    site: str
    reason: str = ""


class Peak(NamedTuple):
    """Its amplitude is from zero, with its sign. The numbers are NaN if it was not found."""

    name: str
    latency_ms: float = math.nan
    latency_error_ms: float = math.nan
    amplitude_uv: float = math.nan
    amplitude_error_uv: float = math.nan
    manual: bool = False  # a person placed it, or took it away

    @property
    def found(self) -> bool:
        return not math.isnan(self.latency_ms)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The response. Latency, amplitude and their errors are NaN unless it has clear peaks.

    Errors are one standard deviation; `band_uv` is the 95% band. `reason` says why the verdict
    is "cannot tell". Up to `artifact_until_ms`, the stimulus artifact could hide a response.

    `average_uv` is the plain mean of the same sweeps, to check the waveform against, and
    `artifact_uv` is what was set aside of it as the stimulus artifact. Both are NaN if unknown.
    """

    time_ms: Floats
    waveform_uv: Floats
    error_uv: Floats
    sweeps: int = 0
    present: bool = False
    p_value: float = 1.0
    latency_ms: float = math.nan
    latency_error_ms: float = math.nan
    amplitude_uv: float = math.nan
    amplitude_error_uv: float = math.nan
    second_peak_ms: float = math.nan
    verdict: Verdict = "cannot tell"
    reason: str = ""
    artifact_until_ms: float = math.nan
    peaks: tuple[Peak, ...] = ()
    average_uv: Floats = field(default_factory=lambda: np.zeros(0))
    artifact_uv: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        for name in ("average_uv", "artifact_uv"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.time_ms), np.nan))
        if self.present:
            object.__setattr__(self, "verdict", "present")

    @property
    def band_uv(self) -> tuple[Floats, Floats]:
        return self.waveform_uv - 1.96 * self.error_uv, self.waveform_uv + 1.96 * self.error_uv


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel as it answers one stimulation site."""

    site: str
    channel: str
    control: bool
    peak_names: tuple[str, str]
    time_ms: Floats
    level: str = "cortical"

    @property
    def named_peaks(self) -> tuple[str, ...]:
        return tuple(name for name in self.peak_names if name != UNNAMED)

    def peaks_of(self, estimate: Estimate) -> list[Peak]:
        """One for each of this level's peaks, found or not."""
        found = {peak.name: peak for peak in estimate.peaks}
        return [found.get(name, Peak(name)) for name in self.named_peaks]

    @property
    def name(self) -> str:
        return f"{self.site} {self.channel}"

    def no_estimate(self) -> Estimate:
        length = len(self.time_ms)
        reason = "no usable sweep yet: check the triggers and the leads"
        return Estimate(self.time_ms, np.zeros(length), np.full(length, np.inf), reason=reason)


@dataclass(frozen=True, eq=False)
class Reading:
    """A trace at one moment. Changes are shares of the baseline: -0.5 is half the amplitude."""

    sample: int
    trace: int
    estimate: Estimate
    state: State = "acquiring"
    detail: str = ""
    amplitude_change: float = math.nan
    latency_change: float = math.nan
    age_s: float = math.nan  # since the last accepted sweep
    accepted: int = 0
    rejected: int = 0
    time_s: float = 0.0  # since the first sample, outages included
    alarm_stands: bool = False  # also while "no data" covers it
    amplitude_change_error: float = math.nan
    latency_change_error: float = math.nan
    below_first: bool = False  # it is past a limit against the first baseline, if not the present


@dataclass(frozen=True)
class SingleSweep:
    """One accepted sweep's first peaks against the baseline's; NaN where there is none."""

    sample: int  # of its stimulus
    trace: int
    gain: float
    gain_error: float
    delay_ms: float
    delay_error_ms: float


@dataclass(frozen=True, eq=False)
class Baseline:
    """One that is restored comes again, with the `time_s` at which it was first taken.

    In older recordings, an estimate of no sweeps means that the last baseline was given up.
    """

    sample: int
    trace: int
    estimate: Estimate
    time_s: float = 0.0
    # The changes of amplitude and latency against the first baseline when it was taken; and errors.
    from_first: tuple[float, float, float, float] = (math.nan,) * 4


@dataclass(frozen=True)
class Event:
    """`sample` is the last that the decision used. `time_s` goes on through any outage."""

    sample: int
    time_s: float
    kind: EventKind
    text: str = ""
    site: str = ""
    channel: str = ""


@dataclass(frozen=True, eq=False)
class Quality:
    """The last second of each analysed channel: RMS values, and the share at the rails."""

    sample: int
    noise_uv: Floats
    mains_uv: Floats
    clipped: Floats


SWEEP_COLUMNS = tuple(SingleSweep.__annotations__)
Record = Stimulus | SingleSweep | Reading | Baseline | Event | Quality
