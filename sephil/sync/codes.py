"""Look through a file's stimulus codes before choosing one for the user."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Chunk, Stream
from sephil.core.settings import Settings
from sephil.formats.read.file import LEAST_REPEATS
from sephil.sync.stimuli import StimulusSync

LOOK_S = 600
Chunks = Callable[[int], Iterator[Chunk]]


def settle_codes(stream: Stream, settings: Settings, chunks: Chunks) -> Settings:
    """Refuse to choose among several codes; and pass over a trigger channel that stays idle."""
    sync, named = StimulusSync(stream, settings), settings.all_sites[0].code is not None
    may_switch = settings.trigger is None and isinstance(sync.trigger, int) and stream.has_markers
    if sync.trigger in ("artifact", "clock") or (named and not may_switch):
        return settings
    seen = _count_codes(stream, sync, chunks)
    repeated = [f"'{code}' ({n} times)" for code, n in seen.most_common(12) if n >= LEAST_REPEATS]
    if may_switch and not repeated:
        by_markers = replace(settings, trigger="markers")
        if _count_codes(stream, StimulusSync(stream, by_markers), chunks).total() > seen.total():
            return settle_codes(stream, by_markers, chunks)
    if len(repeated) > 1 and not named:
        raise InputError(
            f"The file has several stimulus codes: {', '.join(repeated)}. "
            "Choose one with --code, or name each with --site CODE=NAME."
        )
    return settings


def _count_codes(stream: Stream, sync: StimulusSync, chunks: Chunks) -> Counter[str]:
    start = 0
    for chunk in chunks(round(10 * stream.rate_hz) + 1):
        sync.add_markers(start, chunk.markers)
        if len(chunk.samples):
            sync.add_samples(start, chunk.samples, np.zeros(0))
        while sync.next_known() < np.inf:
            sync.pop()
        start += len(chunk.samples)
        if start > LOOK_S * stream.rate_hz:
            break
    return sync.seen
