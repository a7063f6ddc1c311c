"""Stimulator, subject and amplifier together. A seed fixes the samples, however they are read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from sephil.core.errors import require_choice, require_range
from sephil.core.nerves import LEVELS
from sephil.core.records import Action, Channel, Chunk, Floats, Stream
from sephil.core.settings import Settings, Site
from sephil.simulation import subject
from sephil.simulation.amplifier import CLOCK_ERROR, UV_PER_COUNT, SimulatedAmplifier
from sephil.simulation.leads import leads_of, shares, usual_lead
from sephil.simulation.noise import Background
from sephil.simulation.scenarios import Course, Limb, Scenario

QUIET_S = 2.0
EVOKED_MS = 160
TRIGGER_MS = 1.0
RAT_PEAKS = {"P13": (9.0, 17.0), "N18": (14.0, 27.0)}
SNR_WINDOW_MS = {"tibial": (15, 100), "median": (8, 50), "ulnar": (8, 50), "sciatic": (6, 45)}


@dataclass(frozen=True)
class RigSettings:
    """`channels` counts the trigger too; leads beyond the scenario's own are references."""

    scenario: Scenario = field(default_factory=Scenario)
    seed: int = 0
    nerve: str = "tibial"
    rate_hz: float = 5000.0
    channels: int | None = None
    stimulus_hz: float = 5.1
    jitter_ms: float = 0.0
    current_ma: float = 20.0
    width_ms: float = 0.3

    def __post_init__(self) -> None:
        require_choice("nerve", self.nerve, subject.RESPONSES)
        require_range("The seed", self.seed, 0, 2**63)
        require_range("The simulated rate", self.rate_hz, 250, 50_000, "Hz")
        require_range("stimulus_hz", self.stimulus_hz, 0.1, 50, "Hz")


class SimulatedRig:
    """Unless `stimulating` is turned off, the stimulator runs by itself after two seconds."""

    def __init__(self, settings: RigSettings | None = None) -> None:
        self.settings = settings = settings or RigSettings()
        scenario = settings.scenario
        rate_hz = settings.rate_hz
        nerve = settings.nerve
        self._leads = leads_of(scenario, nerve, settings.channels)
        leads = [Channel(lead.label, UV_PER_COUNT) for lead in self._leads]
        self._fields = [self._fields_of(limb) for limb in range(len(scenario.limbs))]
        channels = (*leads, Channel("TRIG", None, "trigger"))
        self.stream = Stream(rate_hz, channels, dtype="int16", source="sim")
        self.true_rate_hz = rate_hz * (1 + CLOCK_ERROR)
        noise_rng, amplifier_rng, self._rng = np.random.default_rng(settings.seed).spawn(3)
        self._amplifier = SimulatedAmplifier(scenario.filters, rate_hz, len(leads), amplifier_rng)
        response_uv = np.sqrt(np.mean(self.truth(np.arange(*SNR_WINDOW_MS[nerve], 0.2)) ** 2))
        noise_uv = response_uv * 10 ** (-scenario.snr_db / 20)
        self._background = Background(scenario, rate_hz, self._leads, noise_uv, noise_rng)
        self._artifact_sizes = np.append(1, self._rng.uniform(0.4, 1.2, len(leads) - 1))
        self._noise = np.zeros((0, len(leads)))
        self._lead_off = np.zeros(0, bool)
        self._evoked = np.zeros((0, len(channels)))
        self.stimulating = True
        self.current_ma = settings.current_ma
        self.samples = self.fired = self._slot = 0
        self._last_onsets = [-math.inf] * len(scenario.limbs)
        self._steps = [(round(at_s * rate_hz), ma) for at_s, ma in reversed(scenario.currents)]
        self._step_current(0)

    def analysis(self) -> Settings:
        """The settings that a user of this rig would choose."""
        rig = self.settings
        sites = []
        for at, limb in enumerate(rig.scenario.limbs):
            own = {lead.label: lead.level or "" for lead in self._leads if at in lead.limbs}
            name = f"{limb.side} {limb.nerve or rig.nerve}"
            if rig.scenario.levels:
                levels = dict(sorted(own.items(), key=lambda pair: LEVELS.index(pair[1])))
                sites.append(Site(name, at + 1, levels=levels))
            else:
                sites.append(
                    Site(name, at + 1, control=list(own)[-1] if rig.scenario.controls else None)
                )
        return Settings(
            primary=() if rig.scenario.levels else (self._leads[0].label,),
            reference=tuple(lead.label for lead in self._leads if lead.level is None),
            sites=tuple(sites),
            nerve=rig.nerve,
            peaks=RAT_PEAKS if rig.nerve == "sciatic" else {},
            stimulus_hz=rig.stimulus_hz,
            jitter_ms=rig.jitter_ms,
        )

    def truth(self, time_ms: Floats, level: str = "cortical", nerve: str | None = None) -> Floats:
        """The response in a level's usual lead as it leaves the amplifier, for scoring."""
        rig = self.settings
        own_ms = np.arange(0, EVOKED_MS, 1e3 / rig.rate_hz)
        nerve = nerve or rig.nerve
        lead = usual_lead(nerve, level)
        wave = sum(
            (subject.waves(peaks, own_ms) * shares(lead, 0, "left", nerve, source)).sum(axis=1)
            for source, peaks in subject.RESPONSES[nerve].items()
        )
        passed = CubicSpline(own_ms, self._amplifier.passed(np.asarray(wave)))
        return subject.recruitment(20, 0.3) * passed(np.clip(time_ms, 0, own_ms[-1]))

    def onset(self, slot: int) -> float:
        """When the stimulator's pulse number `slot` comes, in samples. Limbs take turns."""
        rig = self.settings
        seconds = QUIET_S + slot / rig.stimulus_hz / len(rig.scenario.limbs)
        if rig.jitter_ms:
            seconds += np.random.default_rng((rig.seed, slot)).uniform(-1, 1) * rig.jitter_ms / 1e3
        return seconds * self.true_rate_hz

    def read(self, count: int) -> NDArray[np.int16]:
        while (onset := self.onset(self._slot)) <= self.samples + count - 1:
            self._step_current(onset)
            if self.stimulating:
                self.fire(self._slot % len(self.settings.scenario.limbs), onset=onset)
            self._slot += 1
        while len(self._noise) < count:
            noise, lead_off = self._background.next()
            self._noise = np.concatenate([self._noise, noise])
            self._lead_off = np.concatenate([self._lead_off, lead_off])
        self._reserve(count)
        evoked = self._evoked[:count]
        self._evoked = self._evoked[count:]
        evoked[self._lead_off[:count], 0] = 0
        counts = self._amplifier.convert(self._noise[:count] + evoked[:, :-1])
        self._noise = self._noise[count:]
        self._lead_off = self._lead_off[count:]
        self.samples += count
        return np.column_stack([counts, evoked[:, -1].astype(np.int16)])

    def chunks(self, size: int) -> Iterator[Chunk]:
        while True:
            before_ma = self.current_ma
            actions = list[Action]()
            if self._step_current(self.samples):
                text = f"{before_ma:g} to {self.current_ma:g} mA"
                actions.append(Action("current", text, current_ma=self.current_ma))
            count = min(size, self._steps[-1][0] - self.samples) if self._steps else size
            yield Chunk(self.read(count), actions=tuple(actions))

    def _step_current(self, sample: float) -> bool:
        if is_due := bool(self._steps) and self._steps[-1][0] <= sample:
            self.current_ma = self._steps.pop()[1]
        return is_due

    def next_moment(self) -> float:
        """For a stimulator that shares no clock with the amplifier."""
        return self.samples + self._rng.random()

    def fire(
        self,
        limb: int,
        current_ma: float | None = None,
        width_ms: float | None = None,
        onset: float | None = None,
        trigger_ms: float | None = None,
    ) -> None:
        """One pulse; by default as the settings say, and with the next sample.

        A `trigger_ms` of 0 gives it no trigger.
        """
        rig = self.settings
        rng = self._rng
        current_ma = self.current_ma if current_ma is None else current_ma
        width_ms = width_ms or rig.width_ms
        onset = self.samples if onset is None else onset
        first = math.ceil(onset)
        step_ms = 1e3 / self.true_rate_hz
        time_ms = (first - onset + np.arange(round(EVOKED_MS / step_ms), dtype=float)) * step_ms
        self._reserve(first - self.samples + len(time_ms))
        evoked = self._evoked[first - self.samples :][: len(time_ms)]
        size = _at(rig.scenario.artifact, onset / rig.rate_hz)
        artifact = size * subject.artifact(time_ms, current_ma, width_ms, step_ms)
        evoked[:, :-1] += np.outer(artifact, rng.normal(1, 0.03) * self._artifact_sizes)
        # A shorter pulse on the trigger line may fall between two samples.
        trigger_ms = max(TRIGGER_MS, step_ms) if trigger_ms is None else trigger_ms
        evoked[time_ms < trigger_ms, -1] = limb + 1
        self.fired += 1
        if limb < len(rig.scenario.limbs):
            recruited = subject.recruitment(current_ma, width_ms)
            since_ms = (onset - self._last_onsets[limb]) * step_ms
            self._respond(evoked, time_ms, limb, recruited, onset / rig.rate_hz, since_ms)
            self._last_onsets[limb] = onset

    def _respond(
        self,
        evoked: Floats,
        time_ms: Floats,
        limb: int,
        recruited: float,
        now_s: float,
        since_ms: float,
    ) -> None:
        scenario = self.settings.scenario
        rng = self._rng
        course = scenario.limbs[limb]
        if any(start <= now_s < stop for start, stop in course.stimulus_fails):
            return
        time_ms = time_ms / _at(course.delay, now_s)
        nerve = course.nerve or self.settings.nerve
        for level, peaks in subject.RESPONSES[nerve].items():
            changed = LEVELS.index(level) >= LEVELS.index(course.first_changed)
            size = recruited * (_at(course.gain, now_s) if changed else 1)
            pace = 1.0
            size *= subject.recovery(level, since_ms)
            if level == "cortical":
                size *= rng.normal(1, subject.SIZE_VARIATION)
                pace = rng.normal(1, subject.LATENCY_VARIATION)
                peaks = _reshaped(peaks, course, now_s)
            else:
                size *= rng.normal(1, subject.DEEP_SIZE_VARIATION)
            waves = size * subject.waves(peaks, time_ms * pace)
            evoked[:, :-1] += waves @ self._fields[limb][level]

    def _fields_of(self, limb: int) -> dict[str, Floats]:
        """For each level, (peaks, leads)."""
        scenario = self.settings.scenario
        nerve = scenario.limbs[limb].nerve or self.settings.nerve
        side = scenario.limbs[limb].side if scenario.levels else "left"  # else they share a lead
        return {
            level: np.column_stack(
                [
                    np.ones(len(peaks)) * shares(lead, limb, side, nerve, level)
                    for lead in self._leads
                ]
            )
            for level, peaks in subject.RESPONSES[nerve].items()
        }

    def _reserve(self, count: int) -> None:
        if count > len(self._evoked):
            more = np.zeros((count - len(self._evoked), self._evoked.shape[1]))
            self._evoked = np.concatenate([self._evoked, more])


def _at(course: Course, now_s: float) -> float:
    return float(np.interp(now_s, *np.array(course).T))


def _reshaped(peaks: subject.Peaks, limb: Limb, now_s: float) -> subject.Peaks:
    size, spread, later = (_at(c, now_s) for c in (limb.first_peaks, limb.spread, limb.later_waves))
    return (
        *((size * uv, ms, spread * width) for uv, ms, width in peaks[: subject.FIRST_PEAKS]),
        *((later * uv, ms, width) for uv, ms, width in peaks[subject.FIRST_PEAKS :]),
    )
