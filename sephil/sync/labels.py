"""What is known of a stimulus beside its time: its current and its labels, and who has which."""

import bisect
import math
from collections import Counter, defaultdict
from typing import NamedTuple

from sephil.core.records import VALUE, Action, Labels, Marker, Rejection, marker_code
from sephil.core.settings import Site
from sephil.sync.onsets import Onset

CODE = "code"
CURRENT = "current"
WIDTH = "width"
LABEL = "label"
MARKER = "marker"
OTHER_CODES = (VALUE, "trial_type", "condition")  # labels that say which stimulus it is
UNSURE_S = 0.25  # after a change of current, the samples on their way may still be of the old one
SAME_STIMULUS_S = 0.01  # between a marker and the onset on a trigger line that it describes
LATE_MARKER_S = 0.02  # a program may send a stimulus's marker so long after its trigger
MOST_MARKERS = 100_000
MOST_VALUES = 1000
SHOWN_VALUES = 6


class Given(NamedTuple):
    """What sephil knows of a stimulus since it gave it. None is not known."""

    current_ma: float | None = None
    width_ms: float | None = None
    second_ms: float | None = None
    label: str = ""


class GivenPulses:
    """From the actions that tell of them. A script describes each pulse before it is given."""

    def __init__(self, rate_hz: float) -> None:
        self._unsure = UNSURE_S * rate_hz
        self._samples = list[int]()
        self._given: list[tuple[Given, float]] = []  # each with the sample from which it is sure

    def note(self, sample: int, action: Action) -> None:
        values = action.current_ma, action.width_ms, action.second_ms
        current_ma, width_ms, second_ms = (None if math.isnan(v) else v for v in values)
        last = self._given[-1][0] if self._given else Given()
        sure_from: float = sample
        if action.kind == "pulse":
            given = Given(current_ma, width_ms, second_ms, action.text)
        else:
            given = Given(current_ma or last.current_ma, width_ms or last.width_ms)
            if given[:2] == last[:2]:
                return
            sure_from += self._unsure * (last.current_ma is not None)
        self._samples.append(sample)
        self._given.append((given, sure_from))

    def at(self, sample: int) -> Given:
        if not (count := bisect.bisect(self._samples, sample)):
            return Given()
        given, sure_from = self._given[count - 1]
        return given if sample >= sure_from else given._replace(current_ma=None)


class LatestMarkers:
    """Beside a trigger channel, a marker says what the stimuli are from then on."""

    def __init__(self, rate_hz: float) -> None:
        self._near = LATE_MARKER_S * rate_hz
        self._markers = list[tuple[int, str]]()

    def add(self, marker: Marker) -> None:
        if not marker.rejected:
            entry = marker.sample, marker_code(marker.label)
            bisect.insort(self._markers, entry, key=lambda each: each[0])

    def at(self, sample: int) -> str:
        count = bisect.bisect(self._markers, sample + self._near, key=lambda each: each[0])
        return self._markers[count - 1][1] if count else ""


def conditions_of(
    code: str, labels: Labels, current_ma: float | None, width_ms: float | None
) -> dict[str, str]:
    """All that is known of a stimulus, and that could make it another kind."""
    numbers = {CURRENT: current_ma, WIDTH: width_ms}
    known = {name: f"{value:g}" for name, value in numbers.items() if value is not None}
    return dict(labels) | {CODE: code} | known


class Descriptions:
    """Markers that label or reject a stimulus whose time comes from elsewhere."""

    def __init__(self, rate_hz: float) -> None:
        self._near = max(SAME_STIMULUS_S * rate_hz, 1)
        self._markers = list[Marker]()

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


def names_in(onset: Onset, conditions: dict[str, str]) -> list[str]:
    """All to which it answers."""
    labelled = [_spelt(f"{name}={value}") for name, value in conditions.items()]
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
    return ", ".join(shown + ([f"and {len(counts) - most} more"] if len(counts) > most else []))
