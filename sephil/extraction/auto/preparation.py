"""From a sweep at the full rate to an epoch at the working rate, without impulses or mains."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sephil.core.groups import UNGROUPED
from sephil.core.handover import LeadActivity
from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats, Ints
from sephil.extraction.auto.impulses import ImpulseFilter
from sephil.extraction.auto.mains import Hum, MainsTracker
from sephil.extraction.auto.model import Model
from sephil.sync.gauge import Pulse
from sephil.sync.sweeps import Sweep

HELD_EPOCHS = 64


class Epoch(NamedTuple):
    """The newest one. The rest of it is in the `History`, under its number."""

    number: int
    activity: LeadActivity
    pulse: Pulse | None  # None for a stretch without a stimulus
    has_new_hum: bool


class History:
    """The latest epochs of one level. Epoch n is at n % HELD_EPOCHS in each array."""

    def __init__(self, model: Model, leads: int) -> None:
        rows, lines = len(model.grid.time_ms), len(model.lines.hz)
        self.model, self.count = model, 0
        self.samples, self.noise, self.mains = np.zeros((3, HELD_EPOCHS, rows, leads))
        self.window = np.zeros((HELD_EPOCHS, len(model.grid.window_ms), leads))  # as it came
        self.phasors = np.zeros((HELD_EPOCHS, leads, 2 * lines))  # of mains that may be left
        self.in_step = np.zeros((HELD_EPOCHS, lines))
        self.quiet = np.zeros((HELD_EPOCHS, rows), bool)  # rows from which noise may be learnt
        self.clear = np.zeros(HELD_EPOCHS, int)  # modelled rows before the next stimulus
        self.power = np.zeros((HELD_EPOCHS, leads))
        self.usable = np.zeros((HELD_EPOCHS, leads), bool)
        self.group = np.full(HELD_EPOCHS, UNGROUPED)

    @property
    def slots(self) -> Ints:
        """Of the epochs that are held, oldest first."""
        return np.arange(max(self.count - HELD_EPOCHS, 0), self.count) % HELD_EPOCHS


class Preparation:
    """Shared by all the traces that one site has at one level."""

    def __init__(self, model: Model, leads: int, follows_mains: bool) -> None:
        """Mains cannot be followed without the times between the sweeps."""
        self._model, self._leads, self._follows_mains = model, leads, follows_mains
        # What repeats is learnt for each group by itself, since their responses differ.
        self._impulses: dict[int, ImpulseFilter] = defaultdict(
            lambda: ImpulseFilter(model.grid.full_rate_hz, leads, model.grid.span.length)
        )
        self._last_of: dict[int, Floats] = {}
        self.history = History(model, leads)
        self.restart()

    def restart(self) -> None:
        """Forget the phase of mains, which a gap breaks."""
        self.mains = MainsTracker(self._model.lines, self._leads)

    def process(self, sweep: Sweep, pulse: Pulse | None, group: int = UNGROUPED) -> Epoch:
        grid, held = self._model.grid, self.history
        at, held.count = held.count % HELD_EPOCHS, held.count + 1
        samples = grid.decimated(self._impulses[group].clean(sweep.samples))
        end_s = sweep.end / grid.full_rate_hz
        held.quiet[at] = sweep.quiet[:: grid.factor]
        is_quiet = np.count_nonzero(held.quiet[at, grid.before]) == grid.before.stop
        if self._follows_mains:
            hum = self.mains.estimate(samples, sweep.usable, end_s, pulse is not None, is_quiet)
        else:
            hum = Hum(0 * samples, held.phasors[at], np.ones(len(self._model.lines.hz)), False)
        before = self._last_of[group] if group in self._last_of else held.samples[at - 1]
        noise, power, mains_power = _note_noise(samples, hum.samples, before)
        self._last_of[group], held.group[at] = samples, group
        pulse_uv = pulse.size_uv if pulse else np.zeros(self._leads)
        held.samples[at], held.noise[at], held.power[at] = samples, noise, power
        held.mains[at], held.phasors[at], held.in_step[at] = hum[:3]
        held.window[at], held.usable[at] = sweep.samples[-len(grid.window_ms) :], sweep.usable
        held.clear[at] = max(sweep.clear // grid.factor - grid.edge_rows - grid.rows.start, 1)
        activity = LeadActivity(samples, noise, power, mains_power, pulse_uv, sweep.usable)
        return Epoch(held.count - 1, activity, pulse, hum.is_new)


@fast_kernel
def _note_noise(samples: Floats, hum: Floats, before: Floats) -> tuple[Floats, Floats, Floats]:
    """Takes the hum out of `samples`. Returns their noise, its power, and the power of the hum.

    All that the stimulus evokes cancels between two sweeps, and noise alone is left.
    """
    noise = np.empty(samples.shape)
    for row in range(len(samples)):
        for lead in range(samples.shape[1]):
            samples[row, lead] -= hum[row, lead]
            noise[row, lead] = (samples[row, lead] - before[row, lead]) * 0.5**0.5
    return noise, _power(noise), _power(hum)


@fast_kernel
def _power(samples: Floats) -> Floats:
    """`samples.var(axis=0)`, at a tenth of its cost."""
    powers = np.empty(samples.shape[1])
    for lead in range(len(powers)):
        total, squares = 0.0, 0.0
        for row in range(len(samples)):
            value = samples[row, lead] - samples[0, lead]
            total, squares = total + value, squares + value * value
        powers[lead] = max(squares / len(samples) - (total / len(samples)) ** 2, 0.0)
    return powers
