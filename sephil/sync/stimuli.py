"""Choose the kind of sync, and give each onset to its stimulation site."""

import heapq
from collections import Counter
from typing import Any

from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Floats, Gap, Labels, Marker, Stream, marker_code
from sephil.core.settings import Settings
from sephil.sync.artifact import ArtifactFinder
from sephil.sync.labels import (
    LABEL,
    MARKER,
    Descriptions,
    Given,
    GivenPulses,
    LatestMarkers,
    conditions_of,
    described,
    names_in,
    names_of,
)
from sephil.sync.leads import find_channel, unknown_channel
from sephil.sync.onsets import ClockFinder, Finder, Onset
from sephil.sync.trigger import TriggerFinder

MOST_CODES = 1000
ALREADY_CUT = (
    "the sweeps were already cut, so the times between them are not known: there is no baseline "
    "and there are no alarms, and mains cannot be followed from one sweep to the next"
)
ONLY_AN_AVERAGE = "the file holds only an average, so it gets its peaks, but no verdict or alarm"
BEGINS_LATE = "the sweeps begin after the stimulus, so its artifact may pass for a response"


def choose_trigger(stream: Stream, settings: Settings) -> int | str:
    """A column, or "markers", "artifact" or "clock"; by default the most exact at hand."""
    if stream.sweep_ms:
        return "markers"
    if settings.trigger in ("markers", "artifact", "clock"):
        return str(settings.trigger)
    if settings.trigger is not None:
        column = find_channel(stream, settings.trigger)
        if column is None:
            raise InputError(
                f"{unknown_channel(stream, settings.trigger)} "
                "The trigger may also be markers, artifact or clock."
            )
        return column
    for column, channel in enumerate(stream.channels):
        if channel.kind == "trigger":
            return column
    return "markers" if stream.has_markers else "artifact"


def describe_trigger(stream: Stream, trigger: int | str) -> str:
    if stream.sweep_ms:
        return "the sweeps' own times"
    if isinstance(trigger, int):
        return f"channel {stream.labels[trigger]}"
    return {"artifact": "the stimulus artifact", "clock": "the clock"}.get(trigger, trigger)


def trigger_notices(stream: Stream, settings: Settings, trigger: int | str) -> list[str]:
    """What the user should know about this source of onsets."""
    notices = []
    source = describe_trigger(stream, trigger)
    if stream.sweep_ms:
        notices.append(ONLY_AN_AVERAGE if stream.is_average else ALREADY_CUT)
        notices += [BEGINS_LATE] if stream.sweep_ms[0] > 0 else []
    if trigger == "artifact" and settings.trigger is None:
        notices.append(
            "there is no trigger channel and no marker, so onsets come from the stimulus artifact; "
            "name a source with --trigger or --markers if there is one"
        )
    lines = [channel.label for channel in stream.channels if channel.kind == "trigger"]
    if len(lines) > 1 and settings.trigger is None and isinstance(trigger, int):
        notices.append(f"of the trigger channels, {source} is followed; --trigger chooses another")
    if settings.trigger_threshold is not None and not isinstance(trigger, int):
        notices.append(f"--trigger-threshold has no effect, since onsets come from {source}")
    if trigger in ("artifact", "clock") and settings.all_sites[0].code is not None:
        notices.append(f"the site's code has no effect, since onsets come from {source}")
    if isinstance(trigger, int) and (own_hz := stream.channels[trigger].own_rate_hz):
        notices.append(
            f"the trigger {source} was recorded at {own_hz:g} Hz, so onsets may be up to "
            f"{1e3 / own_hz:.2g} ms late and latencies as much too short"
        )
    return notices


class StimulusSync:
    """Onsets in the order in which they became known, whatever the chunking."""

    def __init__(self, stream: Stream, settings: Settings) -> None:
        self.trigger = choose_trigger(stream, settings)
        self._delay = round(settings.marker_delay_ms * stream.rate_hz / 1e3)
        self._no_codes = () if stream.sweep_ms else ("", "0")  # a port that returns to its rest
        self._finder: Finder | None = None
        if isinstance(self.trigger, int):
            named = {name for site in settings.sites for name in names_of(site)}
            threshold = settings.trigger_threshold
            stimulus_hz = settings.stimulus_hz
            self._finder = TriggerFinder(
                self.trigger, stream.rate_hz, threshold, stimulus_hz, named
            )
        elif self.trigger == "artifact":
            self._finder = ArtifactFinder(stream.rate_hz, settings.stimulus_hz, settings.jitter_ms)
        elif self.trigger == "clock":
            self._finder = ClockFinder(
                stream.rate_hz, settings.stimulus_hz, settings.first_stimulus_s
            )
        coded = self.trigger not in ("artifact", "clock")
        self.pulses = GivenPulses(stream.rate_hz)
        self._descriptions = Descriptions(stream.rate_hz)
        self._latest_markers = LatestMarkers(stream.rate_hz)
        self._pairs = settings.pairs
        if len(settings.sites) > 1 and not coded:
            raise InputError(
                f"--trigger {self.trigger} cannot tell sites apart. "
                "Use a trigger channel or markers, with a code for each site."
            )
        self._sites = {
            name: at
            for at, site in enumerate(settings.sites)
            if site.code is not None and (coded or "=" in str(site.code))
            for name in names_of(site)
        }
        self._adopts = not self._sites
        self.chooses_by_label = any("=" in name for name in self._sites)
        self.seen: Counter[str] = Counter()
        self._waiting: list[Onset] = []

    def add_markers(self, start: int, markers: tuple[Marker, ...]) -> None:
        for marker in markers:
            code = marker_code(marker.label)
            sample = marker.sample + self._delay
            if self.trigger != "markers":
                self._descriptions.add(marker)
                self._latest_markers.add(marker)
            elif code not in self._no_codes:
                onset = Onset(max(start, marker.sample, sample), sample, code)
                is_plain = not (marker.labels or marker.rejected)
                heapq.heappush(self._waiting, onset if is_plain else described(onset, marker))

    def add_samples(self, start: int, raw: NDArray[Any], primary_uv: Floats) -> None:
        self._hold(self._finder.find(start, raw, primary_uv) if self._finder else [])

    def flush(self) -> None:
        self._hold(self._finder.flush() if self._finder else [])

    def skip(self, start: int, gap: Gap) -> None:
        if self._finder:
            self._finder.skip(start, gap)

    def next_known(self) -> float:
        return self._waiting[0].known if self._waiting else float("inf")

    def pop(self) -> tuple[Onset, int | None]:
        """The next onset and its site; None for a code that belongs to no site."""
        onset = heapq.heappop(self._waiting)
        if onset.code in self.seen or len(self.seen) < MOST_CODES:
            self.seen[onset.code] += 1
        # With no code given, take the first one, unless it was a one-off such as "start".
        if self._adopts and all(self.seen[code] == 1 for code in self._sites):
            self._sites = {onset.code: 0} if self._replaces(onset.code) else self._sites
        if not (onset.labels or self.chooses_by_label):
            return onset, self._sites.get(onset.code)
        names = names_in(onset, self.conditions(onset))
        return onset, next((self._sites[name] for name in names if name in self._sites), None)

    def given(self, onset: Onset) -> Given:
        given = self.pulses.at(onset.sample - self._delay)
        return (
            given._replace(second_ms=self._pairs[onset.code])
            if onset.code in self._pairs
            else given
        )

    def labels(self, onset: Onset) -> Labels:
        """Its own, a script's and the latest marker, which may come a little late."""
        marker = self._latest_markers.at(onset.sample - self._delay)
        further = (LABEL, self.given(onset).label), (MARKER, marker)
        return (*onset.labels, *(pair for pair in further if pair[1]))

    def conditions(self, onset: Onset) -> dict[str, str]:
        return conditions_of(onset.code, self.labels(onset), *self.given(onset)[:2])

    def _hold(self, onsets: list[Onset]) -> None:
        for onset in onsets:
            if marker := self._descriptions.of(onset.sample):
                onset = described(onset, marker)
            sample = onset.sample + self._delay
            heapq.heappush(
                self._waiting, onset._replace(known=max(onset.known, sample), sample=sample)
            )

    def _replaces(self, code: str) -> bool:
        return not self._sites or self.seen[code] > 1
