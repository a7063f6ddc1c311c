"""Look through a file's stimulus codes before choosing one for the user."""

from collections.abc import Callable, Iterator

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Chunk, Stream
from sephil.core.settings import Settings
from sephil.sync.stimuli import StimulusSync

LOOK_S = 600
LEAST_REPEATS = 3


def require_one_code(
    stream: Stream, settings: Settings, chunks: Callable[[int], Iterator[Chunk]]
) -> None:
    sync, start = StimulusSync(stream, settings), 0
    if sync.trigger in ("artifact", "clock") or settings.all_sites[0].code is not None:
        return
    for chunk in chunks(round(10 * stream.rate_hz) + 1):
        sync.add_markers(start, chunk.markers)
        if len(chunk.samples):
            sync.add_samples(start, chunk.samples, np.zeros(0))
        while sync.next_known() < np.inf:
            sync.pop()
        start += len(chunk.samples)
        if start > LOOK_S * stream.rate_hz:
            break
    repeated = [
        f"'{code}' ({n} times)" for code, n in sync.seen.most_common(12) if n >= LEAST_REPEATS
    ]
    if len(repeated) > 1:
        raise InputError(
            f"The file has several stimulus codes: {', '.join(repeated)}. "
            "Choose one with --code, or name each with --site CODE=NAME."
        )
