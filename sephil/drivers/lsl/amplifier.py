"""An amplifier on LSL, with its marker stream if it needs one."""

import math
import time
from dataclasses import replace

from sephil.core.records import Action, Chunk
from sephil.drivers.lsl import discovery, library
from sephil.drivers.lsl.inlet import Inlet
from sephil.intake.options import Amplifier
from sephil.intake.timeline import Timeline

POLL_S = 0.006  # waking for each sample or part of a chunk would cost more than all the analysis
QUIET_S = 0.5
MARKERS_WARNING = (
    "stimuli come from markers, which are less exact than a trigger channel: jitter blurs the "
    "peaks, and a delay shifts them (see --marker-delay-ms)"
)


class LslAmplifier:
    live = True

    def __init__(self, choice: str, options: Amplifier, trigger: str | int | None) -> None:
        pylsl = library.load(options.lsl_network, options.lsl_peers)
        wanted = discovery.matching(choice, discovery.is_signal)
        found, seen = discovery.find(pylsl, wanted, f"lsl:{choice}" if choice else "the amplifier")
        own = sorted({info.name() for info in discovery.companions(found, seen)}, key=len)
        names = options.markers or (own[0] if own else "")
        self._markers: Inlet | None = None
        if names or trigger == "markers":
            marking = discovery.matching(names, discovery.is_markers)
            known = [info for info in seen if marking(info)]
            what = f"the markers {names}".strip()
            marker_info = known[0] if len(known) == 1 else discovery.find(pylsl, marking, what)[0]
            self._markers = Inlet(pylsl, marker_info, marking)
        self._data = Inlet(pylsl, found, wanted)
        self._format = discovery.stream_of(self._data.info)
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
        others = sorted({info.name() for info in seen if discovery.is_markers(info)})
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
        self._format.require_same(discovery.stream_of(self._data.info))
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
