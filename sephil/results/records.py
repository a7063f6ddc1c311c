"""The records that an analysis gives, beside the stimuli and the events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

from sephil.core.records import Event, Floats, Group, Stimulus
from sephil.results.estimate import Estimate

State = Literal["acquiring", "ok", "warning", "alarm", "no data"]


NOT_MONITORED = "not monitored"

OLD_S = 4.0  # a reading is due twice a second, and a recording stores one every two


@dataclass(frozen=True, eq=False, kw_only=True)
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
    monitored: bool = True  # False for one estimate from a whole file, and for cut sweeps
    fault: str = ""  # why its state is "no data", without the rest of `detail`
    is_stale: bool = False  # it is the newest, but no longer the present

    @property
    def shown_state(self) -> str:
        """The state in the word that is shown, which may also be "uncertain" or "stale"."""
        if not self.monitored:
            return NOT_MONITORED
        if self.is_stale and self.state in ("acquiring", "ok"):
            return "stale"
        return "uncertain" if self.uncertain else self.state


@dataclass(frozen=True, kw_only=True)
class SingleSweep:
    """One accepted sweep's first peaks against the baseline's. It has NaN where there is none.

    Attributes
    ----------
    sample, trace : int
    gain, gain_error : float
        A gain of 1 is the baseline's size.
    delay_ms, delay_error_ms : float
    amplitude_uv : float
        Only from `analyse`: its own swing at the estimate's peaks, or else at the usual latencies.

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
    amplitude_uv: float = math.nan

    @classmethod
    def of(cls, sample: int, trace: int, values: Sequence[float]) -> Self:
        return cls(sample=sample, trace=trace, **dict(zip(SWEEP_COLUMNS[2:], values)))


@dataclass(frozen=True, eq=False, kw_only=True)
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


@dataclass(frozen=True, eq=False, kw_only=True)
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


@dataclass(frozen=True, eq=False, kw_only=True)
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


@dataclass(frozen=True, kw_only=True)
class PairRatio:
    """The first peaks after a pair's second pulse, against those after a single pulse."""

    sample: int
    trace: int
    interval_ms: float
    ratio: float
    ratio_error: float

    def row(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if name != "sample"}


SWEEP_COLUMNS = tuple(SingleSweep.__annotations__)


Record = Stimulus | SingleSweep | Reading | Baseline | Event | Quality | GroupEstimate | PairRatio


def as_of(reading: Reading, behind_s: float) -> Reading:
    """`behind_s` of samples have come since it was made. An alarm stands, however old."""
    if behind_s <= OLD_S:
        return reading
    late = f"the analysis is {behind_s:.0f} s behind"
    age_s = reading.age_s + behind_s
    if reading.state == "alarm":
        return replace(reading, detail=f"{reading.detail}; {late}", age_s=age_s)
    return replace(reading, state="no data", detail=late, fault=late, age_s=age_s, uncertain=False)
