"""A trace, and the estimate of its response."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sephil.core.nerves import LEVELS
from sephil.core.records import Floats
from sephil.core.response import UNNAMED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["present", "absent", "cannot tell"]

LEAST_SWEEP_UV = 0.03  # RMS; an amplifier's own noise is ten times this
MOST_RESPONSE_UV = 1500.0  # from peak to peak, even on the cortex
REMEDY = "check the unit, and give the right scale with --uv-per-count; arrays must be in µV"
TOO_SMALL = f"the signal is too small to be in µV, and may be in volts or millivolts: {REMEDY}"


@dataclass(frozen=True, kw_only=True)
class Peak:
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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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
        Whether the verdict is "present".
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
        `time_ms` begins, at the same rate. It shows the noise that is left. Otherwise it is empty.
    noise_share : float
        Of an estimate from a whole block: the share of the first peaks' variance that is noise,
        and so falls with more sweeps. The rest is mostly doubt about the stimulus artifact.
    mixed : str
        What its sweeps differ by, if they are of several kinds. It then has no peaks.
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
    mixed: str = ""
    noise_share: float = math.nan
    is_upside_down: bool = False  # it has no named peaks, but would if its leads were swapped

    def __post_init__(self) -> None:
        for name in ("average_uv", "artifact_uv"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.time_ms), np.nan))

    @property
    def present(self) -> bool:
        return self.verdict == "present"

    @property
    def band_uv(self) -> tuple[Floats, Floats]:
        return self.waveform_uv - 1.96 * self.error_uv, self.waveform_uv + 1.96 * self.error_uv

    @property
    def aligned_average_uv(self) -> Floats:
        """The plain average, without its offset from the waveform, to be drawn beside it."""
        return self.average_uv - np.median(self.average_uv - self.waveform_uv)

    @property
    def has_first_peak(self) -> bool:
        return bool(self.peaks) and self.peaks[0].found

    def without_peaks(self, reason: str) -> "Estimate":
        return replace(
            self,
            reason=reason,
            peaks=(),
            latency_ms=math.nan,
            latency_error_ms=math.nan,
            amplitude_uv=math.nan,
            amplitude_error_uv=math.nan,
            second_peak_ms=math.nan,
        )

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
        if self.has_first_peak:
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
        from sephil.results.drawing import draw

        return draw(self, ax)

    def to_evoked(self) -> Any:
        """The waveform for MNE, with its electrode's position and the 30 ms before the stimulus.

        Where `earlier_uv` is empty, that time holds the waveform's zero line.

        Returns
        -------
        mne.EvokedArray
            Its data are (1, times), in volts. Its comment is the verdict.

        Examples
        --------
        >>> sephil.analyse(raw, nerve="tibial").estimates[0].to_evoked().ch_names
        ['Cz']
        """
        from sephil.results.evoked import evoked_of

        return evoked_of([self])


@dataclass(frozen=True, eq=False, kw_only=True)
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
    has_swing : bool
        False if it has just one peak, whose amplitude is then measured from zero.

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
    has_swing: bool = field(default=True, repr=False)

    def __post_init__(self) -> None:
        if math.isnan(self.order) and self.level in LEVELS:
            object.__setattr__(self, "order", LEVELS.index(self.level))

    @property
    def named_peaks(self) -> tuple[str, ...]:
        return tuple(name for name in self.peak_names if name != UNNAMED)

    def peaks_of(self, estimate: Estimate) -> list[Peak]:
        """One for each of this level's peaks, found or not."""
        found = {peak.name: peak for peak in estimate.peaks}
        return [found.get(name, Peak(name=name)) for name in self.named_peaks]

    @property
    def name(self) -> str:
        return f"{self.site} {self.channel}"

    def no_estimate(self) -> Estimate:
        length = len(self.time_ms)
        reason = "no usable sweep yet: check the triggers and the leads"
        return Estimate(
            time_ms=self.time_ms,
            waveform_uv=np.zeros(length),
            error_uv=np.full(length, np.inf),
            reason=reason,
            channel=self.channel,
        )


def is_too_small(sweep_rms_uv: float) -> bool:
    return sweep_rms_uv < LEAST_SWEEP_UV


def doubt_about_units(estimate: Estimate, sweep_rms_uv: float) -> str:
    """Empty if the sizes are plausible."""
    if is_too_small(sweep_rms_uv):
        return TOO_SMALL
    if estimate.present and (size_uv := np.ptp(estimate.waveform_uv)) > MOST_RESPONSE_UV:
        return f"a response of {size_uv / 1e3:.3g} mV is too large for an SEP: {REMEDY}"
    return ""


def clock(seconds: float) -> str:
    """As M:SS, or H:MM:SS."""
    minutes, rest = divmod(int(seconds), 60)
    if minutes < 60:
        return f"{minutes}:{rest:02}"
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
