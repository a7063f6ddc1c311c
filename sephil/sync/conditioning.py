"""Blank the stimulus artifact, bridge missing samples and take out the slow drift."""

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.sync.kernel import kernel


def high_pass(rate_hz: float, low_hz: float) -> Floats:
    """A second-order Butterworth section; at 0 Hz it passes everything.

    It is written out, since scipy.signal takes longer to import than most files to analyse.
    """
    if not low_hz > 0:
        return np.array([1.0, 0, 0, 1, 0, 0])
    k = np.tan(np.pi * low_hz / rate_hz)
    denominator = np.array([1 + 2**0.5 * k + k**2, 2 * (k**2 - 1), 1 - 2**0.5 * k + k**2])
    return np.append([1, -2, 1], denominator) / denominator[0]


def filtered_from_rest(section: Floats, waves: Floats) -> Floats:
    """Of (samples, waves)."""
    blanked, state = np.zeros(len(waves), bool), np.zeros((waves.shape[1], 4))
    return _condition(np.ascontiguousarray(waves), blanked, section, False, state)


class Conditioner:
    """Causal but for the blanks, which are bridged by a straight line to their far end.

    Only the band's low edge is applied here. A low-pass would smear impulses before the robust
    methods could find them, so it is applied to the estimate.
    """

    def __init__(self, rate_hz: float, low_hz: float, channels: int) -> None:
        self._section = high_pass(rate_hz, low_hz)
        self._removes_offset = low_hz > 0
        self._state = np.zeros((channels, 4))
        self.restart()

    def restart(self) -> None:
        self._state[:] = (np.nan, 0, 0, 0)

    def process(self, samples: Floats, blanked: Bools) -> Floats:
        return _condition(samples, blanked, self._section, self._removes_offset, self._state)


@kernel
def _condition(
    samples: Floats, blanked: Bools, section: Floats, removes_offset: bool, state: Floats
) -> Floats:
    b0, b1, b2, _, a1, a2 = section
    out = np.zeros(samples.shape)
    for lead in range(samples.shape[1]):
        held, offset, z1, z2 = state[lead]
        end = 0  # of the blank that this row is in
        for row in range(len(samples)):
            end = max(end, row)
            while end < len(samples) and blanked[end]:
                end += 1
            target = samples[end, lead] if end < len(samples) else np.nan
            if not np.isnan(target):
                if np.isnan(held):  # start at the input's value, so that nothing rings
                    held = target
                    offset = held if removes_offset else 0.0
                held = target if end == row else held + (target - held) / (end - row + 1)
            if not np.isnan(held):
                x = held - offset
                y = out[row, lead] = b0 * x + z1
                z1, z2 = b1 * x - a1 * y + z2, b2 * x - a2 * y
        state[lead, 0], state[lead, 1], state[lead, 2], state[lead, 3] = held, offset, z1, z2
    return out
