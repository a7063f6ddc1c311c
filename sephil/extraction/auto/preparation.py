"""From a sweep at the full rate to an epoch at the working rate, without impulses or mains."""

from dataclasses import dataclass

import numpy as np

from sephil.core.handover import LeadActivity
from sephil.core.records import Bools, Floats
from sephil.extraction.auto.impulses import ImpulseFilter
from sephil.extraction.auto.mains import Hum, MainsTracker
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.power import power_of
from sephil.sync.gauge import Pulse
from sephil.sync.sweeps import Sweep


@dataclass(frozen=True)
class Epoch:
    """The arrays of samples are (rows, leads)."""

    samples: Floats
    hum: Hum  # what was taken out
    window: Floats  # at the full rate, as it came
    quiet: Bools  # rows from which the noise may be learnt
    clear: int  # rows before the next stimulus
    pulse: Pulse | None  # None for a stretch without a stimulus
    activity: LeadActivity


class Preparation:
    """Shared by all the traces that one site has at one level."""

    def __init__(self, model: Model, leads: int, follows_mains: bool) -> None:
        """Mains cannot be followed without the times between the sweeps."""
        self._model, self._leads, self._follows_mains = model, leads, follows_mains
        self._impulses = ImpulseFilter(model.grid.full_rate_hz, leads, model.grid.span.length)
        self._last = np.zeros((len(model.grid.time_ms), leads))
        self.restart()

    def restart(self) -> None:
        """Forget the phase of mains, which a gap breaks."""
        self.mains = MainsTracker(self._model.lines, self._leads)

    def process(self, sweep: Sweep, pulse: Pulse | None) -> Epoch:
        grid = self._model.grid
        samples = grid.decimated(self._impulses.clean(sweep.samples))
        end_s = sweep.end / grid.full_rate_hz
        if self._follows_mains:
            hum = self.mains.estimate(samples, sweep.usable, end_s, pulse is not None)
        else:
            lines = len(self._model.lines.hz)
            hum = Hum(0 * samples, np.zeros((self._leads, 2 * lines)), np.ones(lines), False)
        samples -= hum.samples
        # All that the stimulus evokes cancels between two sweeps, and noise alone is left.
        noise, self._last = (samples - self._last) * 0.5**0.5, samples
        pulse_uv = pulse.size_uv if pulse else np.zeros(self._leads)
        return Epoch(
            samples,
            hum,
            sweep.samples[-len(grid.window_ms) :],
            sweep.quiet[:: grid.factor].copy(),  # so that kernels see one layout at any rate
            sweep.clear // grid.factor - grid.edge_rows,
            pulse,
            LeadActivity(
                samples, noise, power_of(noise), power_of(hum.samples), pulse_uv, sweep.usable
            ),
        )
