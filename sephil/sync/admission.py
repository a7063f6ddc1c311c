"""The rules that each onset must pass before a sweep is cut there, in a stream and in a file."""

from collections import Counter, defaultdict
from typing import NamedTuple

from sephil.core.records import Action, ActionKind, Event, EventKind, Gap, Rejection, Stream
from sephil.core.settings import Settings
from sephil.intake.channels import low_rate_warning
from sephil.results.estimate import Trace
from sephil.sync.census import StimulusCensus
from sephil.sync.cutter import PATIENCE_S
from sephil.sync.labels import Conditions
from sephil.sync.montage import LevelLeads, Montage
from sephil.sync.onsets import Onset
from sephil.sync.stimuli import StimulusSync, trigger_notices

SHORTEST_INTERVAL_S = 0.01  # between stimuli; a second trigger within it is a bounce
SAME_PULSE_S = 0.001
REPEATS = 3  # of an unknown code, before it is worth a notice
UNLOGGED: tuple[ActionKind, ...] = (
    "baseline",
    "undo baseline",
    "silence",
    "stimulator",
    "pulse",
    "current step",
    "lasting faults",
)
MARKED = {
    Rejection.MARKED_BAD: "the file marks {} sweeps as bad, and they were left out",
    Rejection.MISSING: "the spans marked as bad, and any other missing samples, took {} sweeps",
}


class Clock:
    """It is told of outages by gaps and actions, so a replay keeps the same time."""

    def __init__(self, stream: Stream, start_s: float = 0.0) -> None:
        self._stream = stream
        self.start_s = start_s
        self._lost_s = start_s
        self._waited_s = 0.0

    def time_s(self, samples: int) -> float:
        return samples / self._stream.rate_hz + self._lost_s + self._waited_s

    def wait(self, waited_s: float) -> None:
        self._waited_s = waited_s or self._waited_s

    def skip(self, now: int, gap: Gap) -> Event:
        """Count the time of a gap. Its event bears the time at which it began."""
        lost_s = gap.missing / self._stream.rate_hz if gap.missing >= 0 else self._waited_s
        count = f"{'' if gap.exact else 'about '}{gap.missing}"
        text = f"{gap.reason}: {'an unknown number of' if gap.missing < 0 else count} samples lost"
        self._waited_s = 0.0
        event = self.event(now, "gap", text)
        self._lost_s += lost_s
        return event

    def resume(self, now: int) -> None:
        """Samples have come. Unless they are the first, or follow a gap, they were only late."""
        self._lost_s += 0.0 if now else self._waited_s
        self._waited_s = 0.0

    def event(self, now: int, kind: EventKind, text: str, trace: Trace | None = None) -> Event:
        """An event decided when `now` samples had come."""
        last = max(now - 1, 0)
        time_s = self.time_s(last)
        site, channel = (trace.site, trace.channel) if trace else ("", "")
        return Event(sample=last, time_s=time_s, kind=kind, text=text, site=site, channel=channel)


class Admitted(NamedTuple):
    onset: Onset
    site: int | None  # None for a code that belongs to no site
    reason: Rejection
    has_pulse: bool  # which is to be blanked, whether or not its sweep is used


class Admission:
    """It takes onsets from `sync` and actions from the stream, and gathers their `notices`."""

    def __init__(
        self,
        stream: Stream,
        settings: Settings,
        montage: Montage,
        levels: list[LevelLeads],
        start_s: float = 0.0,
    ) -> None:
        self._stream = stream
        self._counts_stimuli = not (stream.sweep_ms or settings.scripted)
        self.sync = StimulusSync(stream, settings)
        self.clock = Clock(stream, start_s)
        self._censuses = [
            StimulusCensus(site.name, stream.rate_hz, settings.stimulus_hz, settings.jitter_ms)
            for site in settings.all_sites
        ]
        self._earliest = [0] * len(self._censuses)  # of each site's samples, from its onset
        for level in levels:
            self._earliest[level.site] = min(self._earliest[level.site], level.span.first)
        self._last_onset = -float("inf")
        self._segment_start = 0
        self._second_pulse = -float("inf")  # when that of the last pair was due
        self.stimuli = 0
        self._is_paused = False
        self._paused_since = 0
        self._paused_samples = 0
        self.marked: set[Rejection] = set()  # the reasons that the file itself is known to cause
        self.notices = [low_rate_warning(stream.rate_hz), *settings.unlikely_nerves()]
        self.notices += montage.notices() + trigger_notices(stream, settings, self.sync.trigger)
        self._told: set[str] = set()

    def next(self) -> Admitted:
        onset, site = self.sync.pop()
        is_given = onset.reason in (Rejection.NONE, Rejection.MARKED_BAD)
        if site is None:
            if self.sync.seen[onset.code] == REPEATS and not self.sync.chooses_by_label:
                self.notices.append(f"code {onset.code} belongs to no site and is not averaged")
            # Another code on a trigger channel is another limb; another marker may be anything.
            return Admitted(onset, None, onset.reason, is_given and self.sync.trigger != "markers")
        if abs(onset.sample - self._second_pulse) < SAME_PULSE_S * self._stream.rate_hz:
            return Admitted(onset, None, onset.reason, has_pulse=False)  # it is part of a pair
        if second_ms := self.sync.given(onset).second_ms:
            self._second_pulse = onset.sample + second_ms * self._stream.rate_hz / 1e3
        self.stimuli += 1
        if is_given and self._counts_stimuli:
            self.notices += self._censuses[site].add(onset.sample)
        if onset.reason == Rejection.MARKED_BAD:
            self.marked.add(onset.reason)
        if not (reason := self._reason(onset, site)):
            self._last_onset = onset.sample
        return Admitted(onset, site, reason, is_given)

    def _reason(self, onset: Onset, site: int) -> Rejection:
        rate_hz = self._stream.rate_hz
        if onset.sample + self._earliest[site] < self._segment_start:
            return Rejection.GAP if self._segment_start else Rejection.BEFORE_START
        if onset.known - onset.sample > PATIENCE_S * rate_hz:
            return Rejection.LATE_MARKER
        if abs(onset.sample - self._last_onset) < SHORTEST_INTERVAL_S * rate_hz:
            return Rejection.REPEATED
        return Rejection.PAUSED if self._is_paused else onset.reason

    def act(self, now: int, action: Action) -> list[Event]:
        self.clock.wait(action.waited_s)
        self.sync.pulses.note(now, action)
        if action.kind in ("pause", "resume"):
            self._count_pause(now)
            self._is_paused = action.kind == "pause"
        if action.kind == "bad spans":
            self.marked.add(Rejection.MISSING)
            return [self.clock.event(now, "notice", action.text)]
        return [] if action.kind in UNLOGGED else [self.clock.event(now, action.kind, action.text)]

    def skip(self, now: int, gap: Gap) -> list[Event]:
        self._segment_start = now
        self.sync.skip(now, gap)
        for census in self._censuses:
            census.interrupt()
        return [] if self._stream.sweep_ms else [self.clock.skip(now, gap)]

    def finish(self, now: int) -> None:
        self._count_pause(now)
        stimulated_s = (now - self._paused_samples) / self._stream.rate_hz
        for census in self._censuses if self._counts_stimuli else ():
            self.notices += census.finish(stimulated_s)

    def new_notices(self, now: int) -> list[Event]:
        """Each is told once."""
        fresh = [text for text in dict.fromkeys(self.notices) if text and text not in self._told]
        self._told.update(fresh)
        self.notices.clear()
        return [self.clock.event(now, "notice", text) for text in fresh]

    def _count_pause(self, now: int) -> None:
        if self._is_paused:
            self._paused_samples += now - self._paused_since
        self._paused_since = now


def stimulus_fate(levels: list[LevelLeads], reasons: list[list[Rejection]]) -> Rejection:
    """It counts as accepted if any monitored trace, of any level, could use its sweep."""
    monitored = [why for level, own in zip(levels, reasons) if not level.is_control for why in own]
    decisive = monitored or reasons[-1][-1:]
    return decisive[0] if all(decisive) else Rejection.NONE


def marked_notices(marked: set[Rejection], rejections: Counter[str]) -> list[str]:
    return [MARKED[reason].format(rejections[reason]) for reason in sorted(marked)]


class Pooling:
    """Stimuli that differ in what could be a condition are not averaged together without a word."""

    def __init__(self) -> None:
        self._conditions: dict[tuple[str, int], Conditions] = defaultdict(Conditions)

    def add(self, site: str, group: int, labels: dict[str, str]) -> None:
        if labels:
            self._conditions[site, group].add(labels)

    def notices(self) -> list[str]:
        found = {
            (site, name): values
            for (site, _), conditions in self._conditions.items()
            for name, values in conditions.differing().items()
        }
        return [
            f"stimuli of {site} that differ in {name} are averaged together: {values}. If these "
            f"are conditions, compare them with --by {name}, or choose one with --code {name}=VALUE"
            for (site, name), values in found.items()
        ]
