"""Notices on a whole file: the rate and number of its stimuli, and the filters that it states."""

import math
from statistics import median

from sephil.sync.montage import Montage

RATE_TOLERANCE = 0.07
CHECK_INTERVALS = 40
LEAST_INTERVALS = 4
MOST_ODD = 0.15  # the share of intervals that may be far from the usual
LONGEST_MISS = 4.5  # intervals; a longer silence is a pause
LEAST_SHARE = 0.3  # of the expected number
LEAST_EXPECTED = 30

NOTICEABLE = 0.02  # of the first peak's latency
FILTER = (
    "the file states a {} filter at {:g} Hz for '{}'; unless it was without delay, it makes {} "
    "about {:.1f} ms {}, and it may change its size"
)


class StimulusCensus:
    """Each kind of difference is told once."""

    def __init__(self, site: str, rate_hz: float, stimulus_hz: float, jitter_ms: float) -> None:
        self._site = site
        self._rate_hz = rate_hz
        self._stimulus_hz = stimulus_hz
        self._jitter_s = jitter_ms / 1e3
        self._intervals_s: list[float] = []
        self._last: int | None = None
        self._told: set[str] = set()
        self._observed_hz = stimulus_hz
        self.count = 0

    def add(self, onset: int) -> list[str]:
        if self._last is not None:
            self._intervals_s.append((onset - self._last) / self._rate_hz)
        self._last, self.count = onset, self.count + 1
        return self._check() if len(self._intervals_s) >= CHECK_INTERVALS else []

    def interrupt(self) -> None:
        self._last = None

    def finish(self, stimulated_s: float) -> list[str]:
        """`stimulated_s` is the length of the signal, without pauses."""
        notices = self._check() if LEAST_INTERVALS <= self.count <= CHECK_INTERVALS else []
        # A steady slower rate has been told of already, and explains a smaller number.
        rate_hz = self._observed_hz if self.count > CHECK_INTERVALS else self._stimulus_hz
        expected = stimulated_s * rate_hz
        if expected >= LEAST_EXPECTED and self.count < LEAST_SHARE * expected:
            notices.append(
                f"{self._site} has only {self.count} triggers in {stimulated_s:.0f} s, where "
                f"{rate_hz:.3g} Hz would give {expected:.0f}; check the trigger and its code"
            )
        return notices

    def _check(self) -> list[str]:
        intervals = self._intervals_s
        self._intervals_s = []
        if not intervals or not (usual_s := median(intervals)) > 0:
            return []
        self._observed_hz = 1 / usual_s
        found = {}
        slack = RATE_TOLERANCE + self._jitter_s * self._stimulus_hz
        if abs(self._observed_hz / self._stimulus_hz - 1) > slack:
            cause = "missed" if self._observed_hz < self._stimulus_hz else "doubled"
            found["rate"] = (
                f"the triggers of {self._site} come at {self._observed_hz:.3g} Hz, not the "
                f"{self._stimulus_hz:g} Hz expected; either some are {cause}, "
                "or --stimulus-hz is wrong"
            )
        shares = [interval / usual_s for interval in intervals]
        missed = sum(round(share) - 1 for share in shares if 1.7 < share < LONGEST_MISS)
        if missed > MOST_ODD * len(shares):
            found["missed"] = (
                f"about {missed / (missed + len(shares)):.0%} of the triggers of {self._site} are "
                "missing; a pulse shorter than a sample is often missed, so lengthen it"
            )
        if sum(share < 0.4 for share in shares) > MOST_ODD * len(shares):
            found["extra"] = f"{self._site} has extra triggers between the stimuli; check the line"
        fresh = [text for kind, text in found.items() if kind not in self._told]
        self._told.update(found)
        return fresh


def filter_notices(montage: Montage) -> list[str]:
    """The shifts are those of a second-order Butterworth filter at the response's frequency."""
    found = {}
    for each in (each for site in montage.derivations for each in site):
        response = each.response
        own_hz = 1e3 * response.cycles / (response.middle * response.usual_ms)
        for channel in montage.recorded(each.column):
            low_hz, high_hz = channel.band_hz
            sides = ("high-pass", low_hz, low_hz / own_hz), ("low-pass", high_hz, own_hz / high_hz)
            for (kind, edge_hz, ratio), way in zip(sides, ("early", "late")):
                shift_ms = 1e3 * math.atan2(2**0.5 * ratio, 1 - ratio**2) / (2 * math.pi * own_hz)
                if shift_ms > NOTICEABLE * response.usual_ms:
                    words = kind, edge_hz, channel.label, response.first.name, shift_ms, way
                    found[kind, edge_hz, response.first.name] = FILTER.format(*words)
    return list(found.values())
