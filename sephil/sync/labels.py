"""What is known of a stimulus beside its time: its current and its labels, and who has which."""

import bisect
import math
from collections import Counter, defaultdict

from sephil.core.records import VALUE, Action, Marker, marker_code
from sephil.core.rejections import Rejection
from sephil.core.settings import Site
from sephil.sync.onsets import Onset

CODE, CURRENT = "code", "current"
OTHER_CODES = (VALUE, "trial_type", "condition")  # labels that say which stimulus it is
UNSURE_S = 0.25  # after a change of current, the samples on their way may still be of the old one
SAME_STIMULUS_S = 0.01  # between a marker and the onset on a trigger line that it describes
MOST_MARKERS, MOST_VALUES, SHOWN_VALUES = 100_000, 1000, 6


class Currents:
    """The stimulator's current at each sample, from the actions that tell of it."""

    def __init__(self, rate_hz: float) -> None:
        self._unsure, self._samples = UNSURE_S * rate_hz, list[int]()
        self._values: list[float] = []

    def __bool__(self) -> bool:
        return bool(self._values)

    def note(self, sample: int, action: Action) -> None:
        if math.isfinite(action.current_ma) and [action.current_ma] != self._values[-1:]:
            self._samples.append(sample)
            self._values.append(action.current_ma)

    def at(self, sample: int) -> float | None:
        last = bisect.bisect(self._samples, sample) - 1
        is_unsure = last > 0 and sample - self._samples[last] < self._unsure
        return None if last < 0 or is_unsure else self._values[last]


class Descriptions:
    """Markers that label or reject a stimulus whose time comes from elsewhere."""

    def __init__(self, rate_hz: float) -> None:
        self._near, self._markers = max(SAME_STIMULUS_S * rate_hz, 1), list[Marker]()

    def add(self, marker: Marker) -> None:
        if marker.labels or marker.rejected:
            bisect.insort(self._markers, marker, key=lambda each: each.sample)
            del self._markers[:-MOST_MARKERS]

    def of(self, sample: int) -> Marker | None:
        at = bisect.bisect_left(self._markers, sample - self._near, key=lambda each: each.sample)
        found = self._markers[at : at + 1]
        return found[0] if found and found[0].sample <= sample + self._near else None


def described(onset: Onset, marker: Marker) -> Onset:
    reason = Rejection.MARKED_BAD if marker.rejected else onset.reason
    return onset._replace(labels=marker.labels, reason=reason)


def names_of(site: Site) -> list[str]:
    """All by which it asks for a stimulus: codes, or labels such as "side=left"."""
    whole = str(site.code)
    return [spell(each) for each in (whole, *whole.split("|")) for spell in (marker_code, _spelt)]


def names_in(onset: Onset, current_ma: float | None) -> list[str]:
    """All to which it answers."""
    labelled = [_spelt(f"{name}={value}") for name, value in onset.labels]
    labelled += [] if current_ma is None else [_spelt(f"{CURRENT}={current_ma:g}")]
    numbers = [marker_code(value) for name, value in onset.labels if name in OTHER_CODES]
    return [onset.code, *labelled, *numbers]


def _spelt(text: str) -> str:
    name, is_label, value = text.partition("=")
    return f"{name.strip().casefold()}={marker_code(value)}" if is_label else marker_code(text)


class Conditions:
    """Counts the values of each label among stimuli that are averaged together."""

    def __init__(self) -> None:
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, labels: dict[str, str]) -> None:
        for name, value in labels.items():
            if value in (counts := self._counts[name]) or len(counts) < MOST_VALUES:
                counts[value] += 1

    def differing(self) -> dict[str, str]:
        """The labels that could be conditions, each with its values in words.

        One whose values hardly repeat only numbers or measures the stimuli.
        """
        return {
            name: listed(counts)
            for name, counts in self._counts.items()
            if 1 < len(counts) <= min(counts.total() / 2, MOST_VALUES - 1)
        }


def listed(counts: Counter[str], most: int = SHOWN_VALUES) -> str:
    shown = [f"'{value}' ({count} times)" for value, count in counts.most_common(most)]
    return ", ".join(shown + [f"and {len(counts) - most} more"] * (len(counts) > most))
