"""An amplifier on LSL, with its marker stream if it needs one."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import RunError
from sephil.core.records import Action, Chunk, Floats
from sephil.drivers.lsl import library
from sephil.drivers.lsl.library import TIMEOUT_S, Wanted
from sephil.intake.channels import Amplifier
from sephil.intake.timeline import Timeline

BUFFER_S = 60
BUFFER_BYTES = 100_000_000
PULL_S = 0.5

POLL_S = 0.006  # waking for each sample or part of a chunk would cost more than all the analysis
QUIET_S = 0.5
MARKERS_WARNING = (
    "stimuli come from markers, which are less exact than a trigger channel: jitter blurs the "
    "peaks, and a delay shifts them (see --marker-delay-ms)"
)


class Inlet:
    def __init__(self, pylsl: Any, found: Any, wanted: Wanted) -> None:
        self._pylsl = pylsl
        self._wanted = wanted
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
        self.info = info
        self._resolver = None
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


class LslAmplifier:
    live = True

    def __init__(self, choice: str, options: Amplifier, trigger: str | int | None) -> None:
        pylsl = library.load(options.lsl_network, options.lsl_peers)
        wanted = library.matching(choice, library.is_signal)
        found, seen = library.find(pylsl, wanted, f"lsl:{choice}" if choice else "the amplifier")
        own = sorted({info.name() for info in library.companions(found, seen)}, key=len)
        names = options.markers or (own[0] if own else "")
        self._markers: Inlet | None = None
        if names or trigger == "markers":
            marking = library.matching(names, library.is_markers)
            known = [info for info in seen if marking(info)]
            what = f"the markers {names}".strip()
            marker_info = known[0] if len(known) == 1 else library.find(pylsl, marking, what)[0]
            self._markers = Inlet(pylsl, marker_info, marking)
        self._data = Inlet(pylsl, found, wanted)
        self._format = library.stream_of(self._data.info)
        self.stream = replace(self._format, has_markers=self._markers is not None)
        self._timeline = Timeline(self.stream)
        self._heard_s = self._marked_s = self._searched_s = time.monotonic()
        self._offset_s = math.nan
        by_channel = any(channel.kind == "trigger" for channel in self.stream.channels)
        by_markers = trigger == "markers" or (trigger is None and self._markers and not by_channel)
        self._notices = (
            [Action("notice", f"{MARKERS_WARNING}; they are {self._markers.info.name()}")]
            if by_markers and self._markers
            else []
        )
        others = sorted({info.name() for info in seen if library.is_markers(info)})
        if trigger is None and others and not (self._markers or by_channel):
            text = f"marker streams are in reach, but not used: {', '.join(others)}; see --markers"
            self._notices.append(Action("notice", text))

    def read(self) -> list[Chunk]:
        time.sleep(POLL_S)
        samples, stamps = self._data.pull(0.0)
        now_s = time.monotonic()
        quiet = now_s - self._heard_s > QUIET_S
        if now_s - self._searched_s > QUIET_S:
            self._searched_s = now_s
            self._look_around(now_s, quiet and not len(stamps))
        self._pull_markers(now_s)
        if not len(stamps):  # after a while, stop waiting to judge the last samples
            return self._timeline.add(self.stream.no_samples(), stamps, final=True) if quiet else []
        if quiet and self._restarted(wait_s=1):
            self._timeline.interrupt("the amplifier restarted")
        chunks = self._timeline.add(samples, stamps)
        if any(chunk.gap for chunk in chunks):
            self._restarted(wait_s=1)
        self._heard_s = time.monotonic()  # or each search would seem a silence, and start another
        if self._notices:
            chunks.insert(0, Chunk(samples[:0], actions=(self._notices.pop(),)))
        return [replace(chunk, clock_offset_s=self._offset_s) for chunk in chunks]

    def close(self) -> None:
        for inlet in filter(None, (self._data, self._markers)):
            inlet.close()

    def _look_around(self, now_s: float, quiet: bool) -> None:
        self._offset_s = self._data.clock_offset_s()
        if not quiet:
            self._data.stop_searching()
        elif self._restarted():
            self._timeline.interrupt("the amplifier restarted")
        if self._markers and now_s - self._marked_s > 2 * QUIET_S:
            self._markers.restarted()
        elif self._markers:
            self._markers.stop_searching()

    def _restarted(self, wait_s: float = 0.0) -> bool:
        """liblsl reconnects by itself even to another rate, so every restart is checked."""
        if not self._data.restarted(wait_s):
            return False
        self._format.require_same(library.stream_of(self._data.info))
        return True

    def _pull_markers(self, now_s: float) -> None:
        if self._markers is None:
            return
        shift_s = 0.0
        if self._markers.info.hostname() != self._data.info.hostname():
            shift_s = self._markers.clock_offset_s() - self._data.clock_offset_s()
        if not math.isnan(shift_s):
            for values, stamp_s in zip(*self._markers.pull(0.0)):
                texts = (
                    v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values
                )
                self._timeline.add_marker(float(stamp_s) + shift_s, *texts)
                self._marked_s = now_s
