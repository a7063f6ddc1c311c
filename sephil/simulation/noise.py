"""Everything in the leads that the stimulus does not evoke, a second at a time."""

import numpy as np
from scipy import signal

from sephil.core.records import Bools, Floats
from sephil.simulation.leads import Lead
from sephil.simulation.scenarios import Scenario, Spans
from sephil.simulation.subject import wave

BAND_HZ = (20, 1000)
EEG_SHARE, MUSCLE_SHARE = 0.6, 0.37  # of the background's power; ECG has the rest
HEARTBEAT = ((0.1, 150, 25), (-0.15, 285, 6), (1.0, 305, 8), (-0.3, 328, 7), (0.25, 560, 45))
HARMONICS = ((1, 1.0), (2, 0.05), (3, 0.3), (5, 0.15), (7, 0.05))
IMPULSE_VARIANCE = 200
STABLE_ALPHA = 1.4
CAUTERY_UV = 900
OPEN_LEAD_UV = 150
HUM_UV = 70
SUPPRESSED, BURST, BURST_EVERY_S = 0.15, 2.0, 9.0  # the background's size, against the usual
TENSE, MOVED = 2.0, 0.45  # the muscles' size, and a moved reference's


def within(spans: Spans, seconds: Floats) -> Bools:
    inside = np.zeros(len(seconds), bool)
    for start, stop in spans:
        inside |= (seconds >= start) & (seconds < stop)
    return inside


def alpha_stable(rng: np.random.Generator, alpha: float, shape: tuple[int, ...]) -> Floats:
    """Symmetric, of unit scale (Chambers, Mallows and Stuck); scipy's is too slow to stream."""
    angle = rng.uniform(-np.pi / 2, np.pi / 2, shape)
    wait = rng.exponential(size=shape)
    tail = (np.cos((1 - alpha) * angle) / wait) ** ((1 - alpha) / alpha)
    return np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha) * tail


class Coloured:
    """Gaussian noise through a filter, with unit power in `BAND_HZ`."""

    def __init__(self, sections: Floats, rate_hz: float, channels: int) -> None:
        hz, response = signal.sosfreqz(sections, 8192, fs=rate_hz)
        power = np.mean(np.abs(response) ** 2 * ((hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])))
        self._sections = sections
        self._scale = power**-0.5
        self._state = np.zeros((len(sections), 2, channels))

    def next(self, rng: np.random.Generator, count: int) -> Floats:
        white = self._scale * rng.standard_normal((count, self._state.shape[2]))
        noise, self._state = signal.sosfilt(self._sections, white, axis=0, zi=self._state)
        return noise


class Background:
    """Column 0 is the lead that may come off. Only leads on the scalp hold EEG."""

    def __init__(
        self,
        scenario: Scenario,
        rate_hz: float,
        leads: list[Lead],
        noise_uv: float,
        rng: np.random.Generator,
    ) -> None:
        self._scenario = scenario
        self._rate_hz = rate_hz
        self._noise_uv = noise_uv
        self._rng = rng
        self._on_scalp = np.array([lead.on_scalp for lead in leads])
        channels = len(leads)
        self._references = [at for at, lead in enumerate(leads) if lead.level is None]
        alpha = signal.tf2sos(*signal.bilinear([1, 60, 63**2], [1, 15, 63**2], rate_hz))
        slope = signal.butter(1, 8, fs=rate_hz, output="sos")
        muscle = signal.butter(
            1, (45, min(350, 0.4 * rate_hz)), "bandpass", fs=rate_hz, output="sos"
        )
        self._eeg = Coloured(np.vstack([slope, alpha]), rate_hz, channels + 1)
        self._muscle = Coloured(muscle, rate_hz, channels + 1)
        self._tension = np.zeros(channels + 1)
        self._phases = rng.uniform(0, 2 * np.pi, (len(HARMONICS), channels))
        self._sizes = rng.uniform(0.5, 1.5, (2, channels))
        self._start = 0

    def next(self) -> tuple[Floats, Bools]:
        """The next second in µV, and the samples for which the primary lead is off."""
        scenario = self._scenario
        rng = self._rng
        count = round(self._rate_hz)
        seconds = (self._start + np.arange(count)) / self._rate_hz
        self._start += count
        shape = (count, len(self._on_scalp))
        tension = np.where(within(scenario.muscle, seconds), TENSE, 1)[:, None]
        noise = EEG_SHARE**0.5 * self._brain(seconds)
        noise += MUSCLE_SHARE**0.5 * tension * self._muscles(count)
        bursting = seconds % BURST_EVERY_S < 1
        depth = np.where(bursting, BURST, SUPPRESSED)
        noise *= np.where(within(scenario.suppression, seconds), depth, 1)[:, None]
        moved = np.where(within(scenario.moved_reference, seconds), MOVED, 1)
        noise[:, self._references] *= moved[:, None]
        beat_ms = (1.2 * seconds + 0.15 * np.sin(seconds * 1.3)) % 1 * 833
        noise += 2.5 * np.outer(wave(HEARTBEAT, beat_ms), self._sizes[0])
        hits = rng.random(shape) < scenario.impulse_hz / self._rate_hz
        noise[hits] += rng.normal(0, IMPULSE_VARIANCE**0.5, hits.sum())
        if scenario.stable_scale:
            noise += scenario.stable_scale * alpha_stable(rng, STABLE_ALPHA, shape)
        mains = self._mains(seconds)
        mains_uv = scenario.mains_uv + HUM_UV * within(scenario.hum, seconds)[:, None]
        noise = self._noise_uv * noise + mains_uv * self._sizes[1] * mains
        burning = within(scenario.cautery, seconds)
        off = within(scenario.lead_off, seconds)
        noise[burning] += rng.normal(0, CAUTERY_UV, noise[burning].shape)
        noise[off, 0] = OPEN_LEAD_UV * mains[off, 0] + rng.normal(0, 3, off.sum())
        return noise, off

    def _brain(self, seconds: Floats) -> Floats:
        """One common source, whose coupling to each lead wanders, and one of each lead's own."""
        sources = self._eeg.next(self._rng, len(seconds))
        shared = self._scenario.shared
        coupling = shared**0.5 * (1 + 0.15 * np.sin(seconds[0] / 90 + self._phases[0]))
        return self._on_scalp * (coupling * sources[:, -1:] + (1 - shared) ** 0.5 * sources[:, :-1])

    def _muscles(self, count: int) -> Floats:
        tension = 0.7 * self._tension + self._rng.normal(0, 0.25, len(self._tension))
        envelope = np.exp(np.linspace(self._tension, tension, count) - 0.12)
        self._tension = tension
        sources = envelope * self._muscle.next(self._rng, count)
        return 0.5**0.5 * (self._on_scalp * sources[:, -1:] + sources[:, :-1])

    def _mains(self, seconds: Floats) -> Floats:
        # The frequency wanders by 0.03 Hz, through the value at which a harmonic locks to 5.1 Hz.
        turn = 2 * np.pi * (self._scenario.mains_hz * seconds + 0.03 * 11 * np.cos(seconds / 11))
        orders, sizes = np.array(HARMONICS).T
        sizes = (sizes * (orders * self._scenario.mains_hz < self._rate_hz / 2))[:, None]
        angles = np.outer(turn, orders)
        return np.sin(angles) @ (sizes * np.cos(self._phases)) + np.cos(angles) @ (
            sizes * np.sin(self._phases)
        )
