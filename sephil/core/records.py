"""What sources give, and what happens. Arrays are (samples, channels); time is an index."""

import math
import re
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError, RunError, require_range

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int_]
Labels = tuple[tuple[str, str], ...]  # each with its name
Group = str | int | float
StimulatorState = Literal["external", "not armed", "armed", "firing", "paused", "lost"]
ActionKind = Literal[
    "baseline",
    "undo baseline",
    "pause",
    "resume",
    "note",
    "acknowledge",
    "silence",
    "notice",
    "fault",
    "current",
    "stimulator",
    "overload",
    "caught up",
    "bad spans",
    "pulse",
    "current step",
    "lasting faults",
]
EventKind = (
    ActionKind
    | Literal[
        "no baseline",
        "warning",
        "normal",
        "alarm",
        "recovery",
        "systemic",
        "technical",
        "restored",
        "gap",
        "continued",
    ]
)

MAX_CHANNELS = 1024
MAX_RATE_HZ = 200_000
VALUE = "value"  # the label that has the number behind a stimulus's name
BAD = "bad"  # the group of channels that their user has marked so

RANGES = {"height_cm": (3, 260), "age_years": (0, 125), "limb_temperature_c": (10, 45)}


@dataclass(frozen=True)
class Channel:
    """One column of a `Stream`. Its µV are ``(value - zero_count) * uv_per_count``.

    Attributes
    ----------
    label : str
    uv_per_count : float or None
        None is unknown, and is never guessed.
    kind : {"signal", "trigger", "other"}
    zero_count : float

    Examples
    --------
    >>> sephil.Channel("Cz", uv_per_count=0.1).kind
    'signal'
    """

    label: str
    uv_per_count: float | None = 1.0
    kind: Literal["signal", "trigger", "other"] = "signal"
    _: KW_ONLY
    zero_count: float = 0.0
    own_rate_hz: float | None = None  # if it was recorded more slowly than the stream runs
    group: str = ""  # such as "eeg" or "eog", where the source says; or BAD
    position: tuple[float, ...] = field(default=(), compare=False)  # MNE's head coordinates, in m
    band_hz: tuple[float, float] = field(default=(0, math.inf), compare=False)  # as a header states


@dataclass(frozen=True)
class Stream:
    """What a source delivers.

    Attributes
    ----------
    rate_hz : float
    channels : tuple of Channel
    has_markers : bool
        Whether its chunks may hold markers.
    description : str
        The device's own metadata, as it came.
    started : str
        The date and time of the first sample in ISO 8601, or empty if it is not known.
    sweep_ms : (float, float) or None
        For sweeps that were already cut, and lie end to end with a gap at each seam: the times of
        a sweep's first and last samples, from its stimulus.

    Examples
    --------
    >>> sephil.Stream(5000, (sephil.Channel("Cz"),), has_markers=True).labels
    ['Cz']
    """

    rate_hz: float
    channels: tuple[Channel, ...]
    _: KW_ONLY
    dtype: str = "float64"
    has_markers: bool = False
    source: str = ""
    description: str = field(default="", repr=False)
    started: str = ""
    sweep_ms: tuple[float, float] | None = None
    is_average: bool = False  # there is only one such sweep, and it is the mean of many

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
    """A mark in time, such as a stimulus. It may arrive before or after its sample.

    Attributes
    ----------
    sample : int
        Counted from the first of the run.
    label : str
        Its code.
    labels : tuple of (str, str)
        Whatever else its source says of a stimulus, such as ``(("side", "left"),)``.
    rejected : bool
        Its source has marked its sweep as bad.

    Examples
    --------
    >>> sephil.Marker(10_000).label
    '1'
    """

    sample: int
    label: str = "1"
    _: KW_ONLY
    labels: Labels = ()
    rejected: bool = False


@lru_cache(maxsize=256)
def marker_code(label: str) -> str:
    """One spelling for a code: "Stimulus/S  1", "S 1", "1.0" and "1" are all "1"."""
    number = re.fullmatch(r"(?:Stimulus/)?S?\s*0*(\d+)(?:\.0*)?", label.strip())
    return number[1] if number else " ".join(label.split())


@dataclass(frozen=True)
class Gap:
    """Samples that were lost just before a chunk. They take up no indices.

    Attributes
    ----------
    reason : str
    missing : int
        How many, or -1 if that is not known.
    exact : bool

    Examples
    --------
    >>> sephil.Gap("the cable came loose").missing
    -1
    """

    reason: str
    missing: int = -1
    exact: bool = False


@dataclass(frozen=True)
class Action:
    """Something that the operator or the runner did. It is logged, and acts again in a replay.

    Attributes
    ----------
    kind : {"baseline", "undo baseline", "pause", "resume", "note", "current", ...}
    text : str
    trace : int
        The one trace to which a baseline applies; -1 for all.

    Examples
    --------
    >>> note = sephil.Action("note", "rod in place")
    >>> sephil.Chunk(np.zeros((0, 2)), actions=(note,)).actions[0].text
    'rod in place'
    """

    kind: ActionKind
    text: str = ""
    _: KW_ONLY
    trace: int = -1
    waited_s: float = 0.0  # for how long the amplifier had been silent
    current_ma: float = math.nan  # the stimulator's, from now on
    width_ms: float = math.nan
    second_ms: float = math.nan  # of a "pulse", which describes the stimuli that follow it


class StimulatorStatus(NamedTuple):
    """Current and width are NaN where they are set on the stimulator itself."""

    state: StimulatorState = "external"
    current_ma: float = math.nan
    width_ms: float = math.nan


@dataclass(frozen=True)
class Chunk:
    """Samples as they were received. Its actions and its gap come before its first sample.

    Attributes
    ----------
    samples : array, (samples, channels)
        In the stream's counts.
    markers : tuple of Marker
    gap : Gap or None

    Examples
    --------
    >>> sephil.Chunk(np.zeros((50, 2)), (sephil.Marker(7),)).samples.shape
    (50, 2)
    """

    samples: NDArray[Any] = field(repr=False)
    markers: tuple[Marker, ...] = ()
    gap: Gap | None = None
    _: KW_ONLY
    actions: tuple[Action, ...] = ()
    stamp_s: float = math.nan  # the source's clock at the last sample
    clock_offset_s: float = math.nan  # added to `stamp_s`, it gives this machine's LSL clock


@dataclass(frozen=True, kw_only=True)
class Stimulus:
    """The record that every stimulus gives.

    Attributes
    ----------
    sample : int
    site : str
    reason : str
        Why its sweep was not used; empty if it was.
    current_ma : float or None
        None unless sephil set it. It is None for a moment after a change by the keys, too.
    width_ms, second_ms : float or None
        The pulse's width, and the time to the second pulse of a pair; None if they are not known.
    labels : tuple of (str, str)
        Whatever else is known of it, such as ``(("side", "left"),)``.

    Examples
    --------
    >>> first = next(each for each in records if isinstance(each, sephil.Stimulus))
    >>> print(first.sample, first.site)
    10000 tibial
    """

    sample: int
    site: str
    reason: str = ""
    current_ma: float | None = None
    width_ms: float | None = None
    second_ms: float | None = None
    labels: Labels = ()


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened, as it is logged.

    Attributes
    ----------
    sample : int
        The last that the decision used.
    time_s : float
        Since the first sample. It goes on through any outage.
    kind, text : str
    site, channel : str
        Of its trace, or empty.

    Examples
    --------
    >>> [each.kind for each in records if isinstance(each, sephil.Event)]
    ['baseline']
    """

    sample: int
    time_s: float
    kind: EventKind
    text: str = ""
    site: str = ""
    channel: str = ""


class Rejection(StrEnum):
    NONE = ""
    CLIPPED = "clipped"
    FLAT = "flat"
    MISSING = "missing samples"
    COUNTER = "a counter, not a signal"
    TOO_NOISY = "artifact"
    LOW_GAIN = "amplifier's gain is low"
    NO_PULSE = "no stimulus artifact"
    MISTIMED = "trigger misses stimulus"
    LEAD_SUSPECT = "check the lead"
    STIMULUS_SUSPECT = "check the stimulus"
    GAP = "gap"
    CLOCK_LOST = "clock lost in a gap"
    BEFORE_START = "before the recording"
    AFTER_END = "recording ended"
    LATE_MARKER = "marked too late"
    REPEATED = "repeated trigger"
    PAUSED = "paused"
    MARKED_BAD = "marked as bad"


@dataclass(frozen=True)
class Session:
    """The [session] table of a profile. `subject` is a code."""

    subject: str = ""
    operator: str = ""
    comment: str = ""
    height_cm: float | None = None
    age_years: float | None = None
    limb_temperature_c: float | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            if (value := getattr(self, name)) is not None:
                require_range(name, value, low, high)

    def given(self) -> dict[str, str | float]:
        return {name: value for name, value in vars(self).items() if value not in ("", None)}

    def updated(self, later: "Session") -> "Session":
        return replace(self, **later.given())  # type: ignore[arg-type]
