"""From a sweep at the full rate to an epoch at the working rate, without impulses or mains."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.auto.impulses import ImpulseFilter
from sephil.extraction.auto.mains import Hum, MainsTracker
from sephil.extraction.auto.model import Model
from sephil.extraction.handover import LeadActivity
from sephil.results.groups import UNGROUPED
from sephil.sync.cutter import Batch
from sephil.sync.gauge import Pulses
from sephil.sync.kernel import fast_kernel

HELD_EPOCHS = 64


class Epochs(NamedTuple):
    """The newest ones. The rest of each is in the `History`, under its number."""

    first: int  # the number of the oldest
    activity: LeadActivity  # whose arrays have the epochs as a further, first axis
    pulses: Pulses | None  # None for stretches without a stimulus
    has_new_hum: Bools

    @property
    def slots(self) -> Ints:
        return np.arange(self.first, self.first + len(self.has_new_hum)) % HELD_EPOCHS

    def one(self, at: int) -> "Epoch":
        activity = LeadActivity._make(array[at] for array in self.activity)
        pulse = self.pulses and self.pulses.part(slice(at, at + 1))
        return Epoch(self.first + at, activity, pulse, bool(self.has_new_hum[at]))


class Epoch(NamedTuple):
    number: int
    activity: LeadActivity
    pulse: Pulses | None
    has_new_hum: bool


class History:
    """The latest epochs of one level. Epoch n is at n % HELD_EPOCHS in each array."""

    def __init__(self, model: Model, leads: int) -> None:
        rows = len(model.grid.time_ms)
        lines = len(model.lines.hz)
        self.model = model
        self.count = 0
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
        self._model = model
        self._leads = leads
        self._follows_mains = follows_mains
        # What repeats is learnt for each group by itself, since their responses differ.
        self._impulses: dict[int, ImpulseFilter] = defaultdict(
            lambda: ImpulseFilter(model.grid.full_rate_hz, leads, model.grid.span.length)
        )
        self._last_of: dict[int, Floats] = {}
        self.expected: dict[int, Floats] = {}  # in a group's epochs, and none of its own response
        self.history = History(model, leads)
        self.restart()

    def restart(self) -> None:
        """Forget the phase of mains, which a gap breaks."""
        self.mains = MainsTracker(self._model.lines, self._leads)

    def process(self, batch: Batch, groups: Ints | None = None) -> Epochs:
        """Of at most `HELD_EPOCHS` sweeps."""
        grid = self._model.grid
        held = self.history
        count = len(batch.onsets)
        groups = np.full(count, UNGROUPED) if groups is None else groups
        samples = grid.decimated_sweeps(self._without_impulses(batch.samples, groups))
        for group, epoch in self.expected.items():
            samples[groups == group] -= epoch
        quiet = batch.quiet[:, :: grid.factor]
        usable = batch.usable
        if self._follows_mains:
            ends_s = (batch.onsets + grid.span.stop) / grid.full_rate_hz
            are_quiet = quiet[:, grid.before].min(axis=1)
            hum = self.mains.estimate(samples, usable, ends_s, bool(batch.pulses), are_quiet)
        else:
            hum = Hum.none(samples, len(self._model.lines.hz))
        samples -= hum.samples
        noise = self._noise(samples, groups)
        pulse_uv = batch.pulses.size_uv if batch.pulses else np.zeros(usable.shape)
        activity = LeadActivity(
            samples, noise, _power(noise), _power(hum.samples), pulse_uv, usable
        )
        epochs = Epochs(held.count, activity, batch.pulses, hum.is_new)
        held.count += count
        at = epochs.slots
        held.samples[at] = samples
        held.noise[at] = noise
        held.power[at] = activity.power
        held.mains[at] = hum.samples
        held.in_step[at] = hum.in_step
        held.phasors[at] = hum.phasors.view(float)
        held.window[at] = batch.samples[:, -len(grid.window_ms) :]
        held.quiet[at] = quiet
        held.usable[at] = usable
        held.group[at] = groups
        held.clear[at] = np.maximum(
            batch.clear // grid.factor - grid.edge_rows - grid.rows.start, 1
        )
        return epochs

    def _without_impulses(self, sweeps: Floats, groups: Ints) -> Floats:
        if len(present := set(groups.tolist())) == 1:
            return self._impulses[present.pop()].clean(sweeps)
        cleaned = np.empty((len(sweeps), self._leads, sweeps.shape[1]))
        for group in present:
            cleaned[groups == group] = self._impulses[group].clean(sweeps[groups == group])
        return cleaned

    def _noise(self, samples: Floats, groups: Ints) -> Floats:
        """All that the stimulus evokes cancels between two sweeps, and noise alone is left."""
        earlier = []
        latest = self.history.samples[(self.history.count - 1) % HELD_EPOCHS]
        for epoch, group in zip(samples, groups.tolist()):
            earlier.append(self._last_of.get(group, latest))
            self._last_of[group] = latest = epoch
        for group in set(groups.tolist()):  # so that it does not hold on to the whole batch
            self._last_of[group] = self._last_of[group].copy()
        return (samples - earlier) * 0.5**0.5


@fast_kernel
def _power(epochs: Floats) -> Floats:
    """`epochs.var(axis=1)`, at a tenth of its cost."""
    count, rows, leads = epochs.shape
    powers = np.empty((count, leads))
    for epoch, lead in np.ndindex(count, leads):
        total = 0.0
        squares = 0.0
        for row in range(rows):
            value = epochs[epoch, row, lead] - epochs[epoch, 0, lead]
            total = total + value
            squares = squares + value * value
        powers[epoch, lead] = max(squares / rows - (total / rows) ** 2, 0.0)
    return powers
