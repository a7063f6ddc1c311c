"""The `auto` estimate of one trace, sweep by sweep. docs/auto.md gives the model."""

from collections import deque
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from sephil.core.handover import RecentSize, Template
from sephil.core.records import Estimate, Floats
from sephil.core.settings import LEAST_SWEEPS
from sephil.extraction.auto import offering
from sephil.extraction.auto.description import describe
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.noise import HELD_EPOCHS, Canceller, NoiseMemory
from sephil.extraction.auto.posterior import Posterior
from sephil.extraction.auto.preparation import Epoch
from sephil.extraction.auto.sums import Sums, SweepMemory
from sephil.extraction.auto.weighing import NEIGHBOURS, Cancelled, Weighed, cancelled, weigh
from sephil.sync.gauge import CHANGE_SWEEPS

NEW_SHARE = 0.4  # of the sweeps at the last refit; when so many more have come, another is due
MOST_WAIT = 200  # sweeps
TOO_NOISY = 25.0  # times the usual power of the noise


class Tracker:
    """`leads` are the columns of an epoch that it uses: the primary, then its references.

    No fit depends on an earlier one, so each is made only if something asks for it.
    """

    def __init__(self, model: Model, leads: list[int], sweeps: int | None) -> None:
        self._model, self._primary, self._sweeps = model, leads[0], sweeps
        self._noise = NoiseMemory(leads[0], leads[1:])
        self.memory = SweepMemory(sweeps, HELD_EPOCHS)
        self._canceller: Canceller | None = None
        self._neighbours: deque[Cancelled] = deque(maxlen=NEIGHBOURS)  # the newest first
        self._first: list[Epoch] = []  # these are weighed anew at each refit, while they are all
        self._areas = np.zeros(0)  # of each lead's pulse
        self._looks = self._waited = self._fitted = 0  # in all; since the last refit; and in that
        self._artifact_began = 0  # the look at which the artifact last changed
        self.refits = 0  # those that `weigh` could not put off count too
        self._posterior: Callable[[], Posterior]  # these two exist once there are sweeps
        self.offering: Callable[[], offering.Offering]

    def listen(self, epoch: Epoch) -> None:
        """Learn the noise from an epoch without a stimulus."""
        if epoch.activity.usable[self._primary]:
            self._noise.observe(epoch)

    def weigh(self, epoch: Epoch, learn_noise: bool) -> Weighed | None:
        """None if the sweep is too noisy to use."""
        assert epoch.pulse is not None
        self._areas = epoch.pulse.usual_area
        if epoch.pulse.changed:
            self._artifact_began = self._looks - CHANGE_SWEEPS + 1
        elif epoch.hum.is_new:  # a harmonic of it may repeat in every sweep, as a tail does
            self._artifact_began = self._looks
        if learn_noise:
            self._noise.observe(epoch)
        if not self._canceller or self._canceller.references != self._noise.sound:
            self.refit()
        weighed = self._weighed(epoch)
        if learn_noise and self._noise.has_changed(weighed.power):
            self.refit()
            weighed = self._weighed(epoch)
        self._neighbours.appendleft(weighed.sweep)
        self._waited += 1
        return None if weighed.broad_power > TOO_NOISY and self._looks >= LEAST_SWEEPS else weighed

    def accept(self, weighed: Weighed) -> None:
        epoch = weighed.sweep.epoch
        self.memory.add(weighed.sums)
        self._looks += 1
        self._first = [*self._first, epoch] if self._looks <= HELD_EPOCHS else []
        if self._looks == self._artifact_began + 1 or (epoch.pulse and epoch.pulse.changed):
            self._renew_fits()

    def is_refit_due(self) -> bool:
        """Such a refit can wait for the time between sweeps."""
        is_full = self._fitted == self._sweeps  # more sweeps then only take the place of others
        return self._waited >= min(max(self._fitted * (1 if is_full else NEW_SHARE), 1), MOST_WAIT)

    def refit(self) -> None:
        self._canceller = canceller = self._noise.canceller(self._model)
        neighbours = [cancelled(each.epoch, canceller) for each in self._neighbours]
        self._neighbours = deque(neighbours, NEIGHBOURS)
        used = canceller.references
        if self._first and all(each.activity.usable[used].all() for each in self._first):
            self.memory.replace([each.sums for each in self.weigh_together(self._first)])
        self.keep_last(self._looks)

    def weigh_together(self, epochs: list[Epoch]) -> list[Weighed]:
        """With the present canceller, and each against those on both sides of it."""
        canceller = self._canceller
        assert canceller is not None
        sweeps = [cancelled(each, canceller) for each in epochs]
        others = ((sweeps[:at][::-1] + sweeps[at + 1 :])[:NEIGHBOURS] for at in range(len(sweeps)))
        return [weigh(*each, canceller, self._primary) for each in zip(sweeps, others)]

    def keep_last(self, sweeps: int) -> None:
        """A sliding estimate drops the sweeps from before a change."""
        self.memory.keep_last(sweeps)
        self._renew_fits()

    def finish(self) -> None:
        """Bring the estimate up to date with the newest sweeps."""
        if self._waited:
            self.refit()

    def estimate(self) -> Estimate | None:
        recent = self.memory.recent
        return describe(self._posterior(), recent, self._looks) if recent else None

    def template(self, sums: Sums | None) -> Template | None:
        """The response in one of `memory`'s sets of sweeps."""
        if not (sums and self._canceller):
            return None
        posterior = self._fit(sums)()
        return offering.template(posterior, describe(posterior, sums, self._looks), self._canceller)

    def recent_size(self, template: Template) -> RecentSize:
        return offering.recent_size(self._posterior(), template)

    def _weighed(self, epoch: Epoch) -> Weighed:
        assert self._canceller is not None
        sweep = cancelled(epoch, self._canceller)
        return weigh(sweep, self._neighbours, self._canceller, self._primary)

    def _renew_fits(self) -> None:
        recent, canceller = self.memory.recent, self._canceller
        self._waited = 0
        if not (recent and canceller):
            return
        self.refits += 1
        self._posterior = of_tails = self._fit(recent)
        self._fitted = recent.sweeps
        # A single sweep holds the present artifact, and not the mean of two.
        age = self._looks - self._artifact_began
        if age < recent.sweeps:
            of_tails, self._fitted = self._fit(self.memory.last(max(age, 1))), age
        elif recent.sweeps < min(age, HELD_EPOCHS):  # the response has changed, but not the tail
            of_tails = self._fit(self.memory.last(min(age, HELD_EPOCHS)))
        if canceller.epochs < HELD_EPOCHS:  # the noise is new
            self._fitted = min(self._fitted, canceller.epochs)
        areas = self._series_areas()
        self.offering = cache(lambda: offering.Offering(canceller, of_tails(), areas))

    def _fit(self, sums: Sums) -> Callable[[], Posterior]:
        assert self._canceller is not None
        rows = self._canceller.rows.stop - self._canceller.rows.start
        return cache(partial(Posterior, self._model, sums, rows, self._series_areas()))

    def _series_areas(self) -> Floats:
        assert self._canceller is not None
        return np.append(0, self._areas @ np.abs(self._canceller.mixing))[-2:]
