"""The records that pass between the parts. Arrays are (samples, channels); time is an index."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError, RunError, require_range
from sephil.core.nerves import LEVELS
from sephil.core.response import UNNAMED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int_]
Labels = tuple[tuple[str, str], ...]  # each with its name
Group = str | int | float
State = Literal["acquiring", "ok", "warning", "alarm", "no data"]
StimulatorState = Literal["external", "not armed", "armed", "firing", "paused", "lost"]
Verdict = Literal["present", "absent", "cannot tell"]
ActionKind = Literal[
    "baseline", "undo baseline", "pause", "resume", "note", "acknowledge", "silence", "notice",
    "fault", "current", "stimulator", "overload", "caught up",
]  # fmt: skip
EventKind = ActionKind | Literal[
    "no baseline", "warning", "normal", "alarm", "recovery", "systemic", "technical", "restored",
    "gap", "continued",
]  # fmt: skip

NOT_MONITORED = "not monitored"
MAX_CHANNELS = 1024
MAX_RATE_HZ = 200_000
VALUE = "value"  # the label that has the number behind a stimulus's name
BAD = "bad"  # the group of channels that their user has marked so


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
    trace: int = -1
    waited_s: float = 0.0  # for how long the amplifier had been silent
    current_ma: float = math.nan  # the stimulator's, from now on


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
    actions: tuple[Action, ...] = ()
    stamp_s: float = math.nan  # the source's clock at the last sample
    clock_offset_s: float = math.nan  # added to `stamp_s`, it gives this machine's LSL clock


@dataclass(frozen=True)
class Stimulus:
    """The record that every stimulus gives.

    Attributes
    ----------
    sample : int
    site : str
    reason : str
        Why its sweep was not used; empty if it was.
    current_ma : float or None
        None unless sephil set it. It is None for a moment after each change, too.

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


class Peak(NamedTuple):
    """A named peak of an `Estimate`. The numbers are NaN if it was not found.

    Attributes
    ----------
    name : str
    latency_ms, latency_error_ms : float
    amplitude_uv, amplitude_error_uv : float
        From zero, with its sign.

    Examples
    --------
    >>> [(peak.name, round(peak.latency_ms)) for peak in estimate.peaks]
    [('P37', 38), ('N45', 47)]
    """

    name: str
    latency_ms: float = math.nan
    latency_error_ms: float = math.nan
    amplitude_uv: float = math.nan
    amplitude_error_uv: float = math.nan
    manual: bool = False  # a person placed it, or took it away

    @property
    def found(self) -> bool:
        return not math.isnan(self.latency_ms)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The response, as far as some sweeps show it. Every error is one standard deviation.

    Attributes
    ----------
    time_ms, waveform_uv, error_uv : array of float, (times,)
        `band_uv` gives the 95% band.
    average_uv, artifact_uv : array of float, (times,)
        The plain mean of the same sweeps, and what was set aside of it as the stimulus artifact.
        Both are NaN if they are not known.
    verdict : {"present", "absent", "cannot tell"}
    present : bool
        Whether the verdict is "present". It follows from the verdict.
    reason : str
        Why it cannot tell, or why a response has no named peak.
    latency_ms, amplitude_uv : float
        The first peak's latency, and the swing from it to the second. NaN without a named peak.
    peaks : tuple of Peak
    artifact_until_ms : float
        Up to this latency, the stimulus artifact could hide a response.
    ruled_out_uv : float
        The sweeps rule out, at 95%, any usual response that is larger from peak to peak. It is NaN
        where a response is present, or nothing can be ruled out.
    earlier_uv : array of float
        Of an estimate from a whole file: the mean sweep from 30 ms before the stimulus until
        `time_ms` begins, at the same rate. It shows the noise that is left.
    position : tuple of float
        Its electrode's place in MNE's head coordinates, if the source gives it.

    Examples
    --------
    >>> estimate = sephil.extract(primary, reference, onsets, 5000, "tibial")
    >>> estimate.verdict, estimate.sweeps, estimate.waveform_uv.shape
    ('present', 90, (501,))
    """

    time_ms: Floats
    waveform_uv: Floats
    error_uv: Floats
    sweeps: int = 0
    present: bool = None  # type: ignore[assignment]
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
    channel: str = ""
    ruled_out_uv: float = math.nan
    earlier_uv: Floats = field(default_factory=lambda: np.zeros(0))
    position: tuple[float, ...] = ()
    _was_present: bool | None = field(default=None, kw_only=True)  # shows what `replace` changed

    def __post_init__(self) -> None:
        for name in ("average_uv", "artifact_uv"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.time_ms), np.nan))
        # The verdict is the fact. A caller who sets `present` instead sets the verdict by it.
        if self.present not in (None, self._was_present):
            denied = "absent" if self.verdict == "absent" else "cannot tell"
            object.__setattr__(self, "verdict", "present" if self.present else denied)
        for name in ("present", "_was_present"):
            object.__setattr__(self, name, self.verdict == "present")

    @property
    def band_uv(self) -> tuple[Floats, Floats]:
        return self.waveform_uv - 1.96 * self.error_uv, self.waveform_uv + 1.96 * self.error_uv

    @property
    def aligned_average_uv(self) -> Floats:
        """The plain average, without its offset from the waveform, to be drawn beside it."""
        return self.average_uv - np.median(self.average_uv - self.waveform_uv)

    @property
    def has_manual_peak(self) -> bool:
        return any(peak.manual for peak in self.peaks)

    @property
    def bound(self) -> str:
        """`ruled_out_uv` in words, rounded up so that they stay true; empty if there is none."""
        if not 0 < self.ruled_out_uv < math.inf:
            return ""
        step = 10 ** (math.floor(math.log10(self.ruled_out_uv)) - 1)
        return f"none above {math.ceil(self.ruled_out_uv / step) * step:g} µV"

    def __repr__(self) -> str:
        found = f"no named peak ({self.reason})" if self.reason else "no named peak"
        if self.peaks and self.peaks[0].found:
            found = f"{self.peaks[0].name} at {self.latency_ms:.1f} ms, {self.amplitude_uv:.2f} µV"
        parts = self.channel, self.verdict, self.bound, found, f"{self.sweeps} sweeps"
        return f"<Estimate | {' | '.join(filter(None, parts))}>"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the waveform with its 95% band, the plain average and the peaks.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> sephil.analyse(raw, nerve="tibial").estimates[0].plot().get_xlabel()
        'Time after the stimulus (ms)'
        """
        from sephil.core.drawing import draw

        return draw(self, ax)

    def to_evoked(self, before_stimulus: bool = False) -> Any:
        """The waveform for MNE, with its electrode's position.

        Parameters
        ----------
        before_stimulus : bool
            Begin with `earlier_uv`, as MNE's baseline correction needs, and not at `time_ms`.

        Returns
        -------
        mne.EvokedArray
            Its data are (1, times), in volts. Its comment is the verdict.

        Examples
        --------
        >>> sephil.analyse(raw, nerve="tibial").estimates[0].to_evoked().ch_names
        ['Cz']
        """
        from sephil.core.evoked import evoked_of

        return evoked_of([self], before_stimulus)


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel as it answers one stimulation site. Records name it by its place in `traces`.

    Attributes
    ----------
    site, channel, level : str
    control : bool
        Whether it shows that the stimulus arrives, so that its loss is a fault and no alarm.
    peak_names : tuple of str
        The amplitude is the swing between the first two. A second that has no name is "P".
    time_ms : array of float, (times,)
    order : float
        Its level's place in the volley.
    strip_place : int
        Counted from 1 along a strip of electrodes; 0 if it is on none.

    Examples
    --------
    >>> sephil.analyse(raw, nerve="tibial").traces[0].peak_names
    ('P37', 'N45')
    """

    site: str
    channel: str
    control: bool
    peak_names: tuple[str, ...]
    time_ms: Floats = field(repr=False)
    level: str = "cortical"
    order: float = field(default=math.nan, repr=False)
    strip_place: int = field(default=0, repr=False)

    def __post_init__(self) -> None:
        if math.isnan(self.order) and self.level in LEVELS:
            object.__setattr__(self, "order", LEVELS.index(self.level))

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
        curves = np.zeros(length), np.full(length, np.inf)
        return Estimate(self.time_ms, *curves, reason=reason, channel=self.channel)


@dataclass(frozen=True, eq=False)
class Reading:
    """One trace at one moment.

    Attributes
    ----------
    sample, trace : int
    estimate : Estimate
    state : {"acquiring", "ok", "warning", "alarm", "no data"}
    amplitude_change, latency_change : float
        As shares of the baseline: -0.5 is half the amplitude.
    tracked_amplitude_uv, tracked_latency_ms : float
        The baseline's values, changed by those shares.
    catching_up : bool
        The waveform, which is of many sweeps, does not yet agree with them.
    time_to_alarm_s : float
        In which a fall to 30% would be expected to alarm, at the present noise and rate of sweeps.
    uncertain : bool
        The state is "warning" only because recent sweeps do not prove "ok". `detail` says why.

    Examples
    --------
    >>> sephil.monitor(primary, reference, onsets, 5000, "tibial").readings[0].state
    'ok'
    """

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
    tracked_amplitude_uv: float = math.nan
    tracked_latency_ms: float = math.nan
    catching_up: bool = False
    time_to_alarm_s: float = math.nan
    uncertain: bool = False

    @property
    def shown_state(self) -> str:
        """The state in the word that is shown, which may also be "uncertain" or `NOT_MONITORED`."""
        if self.state == "acquiring" and self.detail.endswith(NOT_MONITORED):
            return NOT_MONITORED
        return "uncertain" if self.uncertain else self.state


@dataclass(frozen=True)
class SingleSweep:
    """One accepted sweep's first peaks against the baseline's. It has NaN where there is none.

    Attributes
    ----------
    sample, trace : int
    gain, gain_error : float
        A gain of 1 is the baseline's size.
    delay_ms, delay_error_ms : float

    Examples
    --------
    >>> last = [each for each in records if isinstance(each, sephil.SingleSweep)][-1]
    >>> abs(last.gain - 1) < 4 * last.gain_error
    True
    """

    sample: int  # of its stimulus
    trace: int
    gain: float
    gain_error: float
    delay_ms: float
    delay_error_ms: float


@dataclass(frozen=True, eq=False)
class Baseline:
    """The response against which a trace is judged from now on.

    Attributes
    ----------
    sample, trace : int
    estimate : Estimate
        In older recordings, one of no sweeps means that the last baseline was given up.
    time_s : float
        When it was first taken. One that is restored comes again with the same time.

    Examples
    --------
    >>> next(each for each in records if isinstance(each, sephil.Baseline)).estimate.sweeps
    50
    """

    sample: int
    trace: int
    estimate: Estimate
    time_s: float = 0.0
    # The changes of amplitude and latency against the first baseline when it was taken; and errors.
    from_first: tuple[float, float, float, float] = (math.nan,) * 4
    sweeps_since: int = 0  # that came after its own, and were left out since the response fell


@dataclass(frozen=True)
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


@dataclass(frozen=True, eq=False)
class Quality:
    """The last second of each analysed channel.

    Attributes
    ----------
    sample : int
    noise_uv, mains_uv, clipped : array of float, (channels,)
        Two RMS values, and the share of the samples at the rails.

    Examples
    --------
    >>> float(next(each for each in records if isinstance(each, sephil.Quality)).clipped[0])
    0.0
    """

    sample: int
    noise_uv: Floats
    mains_uv: Floats
    clipped: Floats


@dataclass(frozen=True, eq=False)
class GroupEstimate:
    """One group of one trace's sweeps. `Summary.groups` presents these."""

    sample: int
    trace: int
    by: str  # what the groups differ in
    group: Group
    estimate: Estimate
    gain: float  # its size against the estimate from all the groups
    gain_error: float
    # The sweeps' weighted mean, which no prior has smoothed, and its error by their scatter.
    mean_uv: Floats
    mean_error_uv: Floats


SWEEP_COLUMNS = tuple(SingleSweep.__annotations__)
Record = Stimulus | SingleSweep | Reading | Baseline | Event | Quality | GroupEstimate
