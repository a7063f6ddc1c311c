"""What all the cancellers share: their call, their delay lines and their care with bad input."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sephil.core.errors import InputError, require_range
from sephil.core.records import Bools, Floats
from sephil.sync.kernel import kernel

MAX_WEIGHTS = 512
LARGEST = 1e30  # a larger value is no sample
SPARE_ROWS = 32  # of zeros after the samples, so that a kernel may read whole vectors


class AdaptiveCanceller(ABC):
    """Subtracts from a primary what an adaptive filter on the references predicts of it.

    Weights are ordered by lag, oldest first, and within a lag by reference.
    """

    notice = ""  # something the user should know about the result

    def __init__(self, references: int, taps: int) -> None:
        require_range("taps", taps, 1, MAX_WEIGHTS)
        require_range("taps times references", taps * references, 0, MAX_WEIGHTS)
        self.references = references
        self.taps = taps
        self.weights = np.zeros(taps * references)
        self._past = np.zeros((taps - 1, references))
        self._spare = np.zeros((SPARE_ROWS, references))
        self._last_hole = -taps

    def process(
        self,
        primary: ArrayLike,
        references: ArrayLike | None,
        *,
        onsets: Sequence[int] = (),
        frozen: Bools | None = None,
    ) -> Floats:
        """The cleaned primary, (samples,). Any chunking gives the same result.

        Nothing is learnt from `frozen` samples, nor from NaN, for which the result is zero.
        `onsets` count from this chunk's first sample; only `mcranc` needs them.
        """
        wanted = np.array(primary, float)  # a strided or read-only one would be compiled for anew
        given = np.zeros((len(wanted), 0)) if references is None else np.asarray(references, float)
        given = given[:, None] if given.ndim == 1 else given
        if wanted.ndim != 1 or given.shape != (len(wanted), self.references):
            raise InputError(
                f"The primary has shape {wanted.shape} and the references {given.shape}; "
                f"this canceller takes (samples,) and (samples, {self.references})."
            )
        padded = np.concatenate([self._past, given, self._spare])
        line = padded[: len(padded) - len(self._spare)]
        adapt = np.ones(len(wanted), bool) if frozen is None else ~frozen
        missing = None
        if self._last_hole > -self.taps or not (_is_sound(wanted) and _is_sound(padded.ravel())):
            wanted, missing = self._bridge(wanted, line[self.taps - 1 :], adapt)
        self._past = line[len(wanted) :].copy()
        cleaned = self._filter(wanted, padded.ravel(), adapt, onsets)
        if missing is not None:
            cleaned[missing] = 0
        return cleaned

    @abstractmethod
    def _filter(self, primary: Floats, line: Floats, adapt: Bools, onsets: Sequence[int]) -> Floats:
        """Sample n's regressor is `line[n * references :][: len(weights)]`."""

    def _bridge(self, primary: Floats, references: Floats, adapt: Bools) -> tuple[Floats, Bools]:
        missing = ~(np.abs(primary) < LARGEST)
        holes = ~(np.abs(references) < LARGEST)
        primary = np.where(missing, 0.0, primary)
        references[holes] = 0
        rows = np.arange(len(primary))
        last = np.maximum.accumulate(np.where(holes.any(axis=1), rows, self._last_hole))
        adapt &= ~missing & (rows - last >= self.taps)
        self._last_hole = int(last.max(initial=self._last_hole)) - len(primary)
        return primary, missing


@kernel
def _is_sound(values: Floats) -> bool:
    count = 0
    for n in range(len(values)):
        count += abs(values[n]) < LARGEST
    return count == len(values)
