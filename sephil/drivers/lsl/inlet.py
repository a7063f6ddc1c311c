"""One LSL inlet that never hangs, and notices when another outlet has taken over."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import RunError
from sephil.core.records import Floats
from sephil.drivers.lsl.discovery import TIMEOUT_S, Wanted

BUFFER_S = 60
BUFFER_BYTES = 100_000_000
PULL_S = 0.5


class Inlet:
    def __init__(self, pylsl: Any, found: Any, wanted: Wanted) -> None:
        self._pylsl, self._wanted = pylsl, wanted
        self._failures = (pylsl.util.LostError, pylsl.util.TimeoutError)
        self._most = max(64, round(PULL_S * found.nominal_srate()))
        self._resolver: Any = None
        self._offset_s = math.nan
        try:
            self._inlet, self.info = self._open(found)
        except self._failures:
            raise RunError(
                f"The LSL stream '{found.name()}' was found but does not answer. "
                "Restart its app, and check the firewall."
            ) from None

    def pull(self, timeout_s: float) -> tuple[NDArray[Any], Floats]:
        try:
            least = 1 if timeout_s else None
            return self._inlet.pull_chunk(timeout_s, self._most, min_samples=least, as_numpy=True)
        except self._failures:
            return np.zeros((0, 0)), np.zeros(0)

    def clock_offset_s(self) -> float:
        """NaN until liblsl, which measures it in the background, has an answer."""
        with suppress(*self._failures):
            self._offset_s = self._inlet.time_correction(0.0)
        return self._offset_s

    def restarted(self, wait_s: float = 0.0) -> bool:
        """Whether a new outlet serves this stream. If so, `info` is now that one's."""
        if wait_s:
            seen = self._pylsl.resolve_byprop("name", self.info.name(), timeout=wait_s)
        else:
            self._resolver = self._resolver or self._pylsl.ContinuousResolver(forget_after=1.0)
            seen = self._resolver.results()
        new = [info for info in seen if self._wanted(info) and info.name() == self.info.name()]
        new = [info for info in new if info.source_id() == self.info.source_id()] or new
        if len(new) != 1 or new[0].uid() == self.info.uid():
            return False
        try:
            inlet, info = self._open(new[0])
        except self._failures:
            return False
        # With the same source id, liblsl has reconnected the old inlet, and kept its backlog.
        if not info.source_id() or info.source_id() != self.info.source_id():
            self._inlet = inlet
        self.info, self._resolver = info, None
        return True

    def stop_searching(self) -> None:
        self._resolver = None

    def close(self) -> None:
        self._resolver = None
        self._inlet.close_stream()

    def _open(self, found: Any) -> tuple[Any, Any]:
        per_second = (8 * found.channel_count() + 64) * max(found.nominal_srate(), 100)
        inlet = self._pylsl.StreamInlet(
            found, max(5, min(BUFFER_S, int(BUFFER_BYTES / per_second)))
        )
        inlet.open_stream(TIMEOUT_S)
        return inlet, inlet.info(TIMEOUT_S)  # without this, the first pull can hang for good
