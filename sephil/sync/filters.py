"""Filters that a file's header states, and that would shift the peaks."""

import math

from sephil.sync.montage import Montage

NOTICEABLE = 0.02  # of the first peak's latency
FILTER = (
    "the file states a {} filter at {:g} Hz for '{}'; unless it was without delay, it makes {} "
    "about {:.1f} ms {}, and it may change its size"
)


def filter_notices(montage: Montage) -> list[str]:
    """The shifts are those of a second-order Butterworth filter at the response's frequency."""
    found = {}
    for each in (each for site in montage.derivations for each in site):
        response = each.response
        own_hz = 1e3 * response.cycles / (response.middle * response.usual_ms)
        for channel in montage.recorded(each.column):
            low_hz, high_hz = channel.band_hz
            sides = ("high-pass", low_hz, low_hz / own_hz), ("low-pass", high_hz, own_hz / high_hz)
            for (kind, edge_hz, ratio), way in zip(sides, ("early", "late")):
                shift_ms = 1e3 * math.atan2(2**0.5 * ratio, 1 - ratio**2) / (2 * math.pi * own_hz)
                if shift_ms > NOTICEABLE * response.usual_ms:
                    words = kind, edge_hz, channel.label, response.first.name, shift_ms, way
                    found[kind, edge_hz, response.first.name] = FILTER.format(*words)
    return list(found.values())
