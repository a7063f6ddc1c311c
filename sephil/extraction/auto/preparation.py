"""From a sweep at the full rate to an epoch at the working rate, without impulses or mains."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from sephil.core.evidence import LeadActivity
from sephil.core.records import Bools, Floats
from sephil.extraction.auto.grid import BEFORE_MS
from sephil.extraction.auto.impulses import ImpulseFilter
from sephil.extraction.auto.level import ZeroLevel
from sephil.extraction.auto.mains import MainsTracker
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.power import row_variances
from sephil.extraction.auto.tail_follower import TailFollower, Tails
from sephil.sync.gauge import Pulse
from sephil.sync.sweeps import Sweep

MAINS_HZ = (50.0, 60.0)
# A building has one mains frequency, so while one is found the other is only looked for at times.
IDLE_EPOCHS, REST_EPOCHS = 20, 4
FIRST_EPOCHS, LOCK_EPOCHS = 40, 48  # locked lines are sought in each of the first, then this often


@dataclass(frozen=True)
class Epoch:
    """`samples` is (rows, leads), and still holds the artifact's tails."""

    samples: Floats
    tails: Tails
    quiet: Bools  # rows from which the noise may be learnt
    clear: int  # rows before the next stimulus
    activity: LeadActivity
    steady: bool  # whether the artifact is like those before it, so that its tail is known
    locked_lines: dict[float, Floats]  # Hz and µV of mains that repeats from sweep to sweep
    level_error: Floats  # of each lead's zero level


class Preparation:
    """Shared by all the traces that one site has at one level."""

    def __init__(self, model: Model, leads: int) -> None:
        self._grid, self._leads = model.grid, leads
        self._impulses = ImpulseFilter(model.grid.full_rate_hz, leads, model.grid.span.length)
        self._tails = TailFollower(model, leads)
        self._before_stimulus = model.grid.time_ms < 0
        self._count = 0
        self.restart()

    def restart(self) -> None:
        """Forget the phase of mains and the zero levels, which a gap breaks."""
        time_ms = self._grid.time_ms
        edges = np.searchsorted(time_ms, (-BEFORE_MS, -3e3 / self._grid.rate_hz)).tolist()
        self._level = ZeroLevel(self._leads, slice(*edges))
        self._mains = [MainsTracker(hz, time_ms, self._leads) for hz in MAINS_HZ]
        self._locked_lines: dict[float, Floats] = {}
        self.locked_mains_hz: float | None = None

    def process(self, sweep: Sweep, pulse: Pulse | None) -> Epoch:
        """`pulse` is None for a stretch without a stimulus."""
        grid, tails, usable = self._grid, self._tails.tails, sweep.usable
        quiet = sweep.quiet[:: grid.factor].copy()
        leads = grid.decimate(self._impulses.clean(sweep.samples))
        leads -= tails.samples.T
        mains_power = self._remove_mains(leads, quiet, usable, sweep.end)
        # Behind a high-pass, a level that goes with a pulse is part of its tail.
        is_tail = tails.area * grid.low_hz > 0
        level_error = self._level.remove(leads, usable, is_tail)
        samples = np.add(leads.T, tails.samples, order="C")
        clear = sweep.clear // grid.factor - grid.edge_rows
        if pulse:
            tails = self._tails.follow(samples, quiet, clear, usable, pulse, self._locked_lines)
        steady = not pulse or pulse.steady
        if not (steady and tails.settled):
            quiet = quiet & self._before_stimulus
        rest, pulse_uv = samples - tails.samples, pulse.size_uv if pulse else np.zeros(self._leads)
        activity = LeadActivity(rest, row_variances(rest.T.copy()), mains_power, pulse_uv, usable)
        return Epoch(
            samples, tails, quiet, clear, activity, steady, self._locked_lines, level_error
        )

    def _remove_mains(self, leads: Floats, quiet: Bools, usable: Bools, end: int) -> Floats:
        """Returns the power of what was removed."""
        with_mains = leads.copy()
        # The stronger family goes first, or its leakage would hide the weaker.
        stronger, weaker = sorted(self._mains, key=lambda family: -family.strength)
        is_resting = not stronger.idle_for and weaker.idle_for > IDLE_EPOCHS
        awake = [stronger] if is_resting else [stronger, weaker]
        for family in awake if self._count % REST_EPOCHS else (stronger, weaker):
            family.remove(leads, quiet, usable, end / self._grid.full_rate_hz)
        self._count += 1
        if self._count < FIRST_EPOCHS or self._count % LOCK_EPOCHS == 0:
            self._seek_locked_lines(sorted(awake, key=lambda family: family.mains_hz))
        return row_variances(with_mains - leads)

    def _seek_locked_lines(self, families: list[MainsTracker]) -> None:
        lines = (family.locked_lines().items() for family in families)
        self._locked_lines = dict(chain.from_iterable(lines))
        self.locked_mains_hz = next((each.mains_hz for each in families if each.is_locked), None)
