"""XDF from LabRecorder: one stream of samples, and the markers of all the others."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Action, Channel, Chunk, Stream
from sephil.formats.read.xdf_streams import XdfStream, read_streams
from sephil.intake.channels import OWN_ID, from_xdf, rate_warning
from sephil.intake.counter import is_ramp
from sephil.intake.timeline import RATE_ERROR, Timeline

LOOK_S = 20  # of samples, from which the true rate is measured
JITTER_S = 0.01
CUT = "the file is cut off or damaged, and only its sound parts were read"


class Xdf:
    def __init__(
        self, path: Path, name: str | None, markers: str | None, rate_hz: float | None
    ) -> None:
        """`rate_hz` replaces the stated rate, if the stamps bear it out."""
        streams, whole = read_streams(path)
        streams = [each for each in streams if not each.text("source_id").startswith(OWN_ID)]
        regular = [each for each in streams if each.is_signal]
        eeg = [each for each in regular if each.text("type").upper() == "EEG"]
        data = _choose(path, regular if name else eeg or regular, name, "samples", "--stream")
        others = [each for each in streams if not each.is_signal]
        others = [_choose(path, others, markers, "markers", "--markers")] if markers else others
        self._data = data
        self._markers = sorted(marker for each in others for marker in each.markers)
        self._notices = [] if whole else [CUT]
        self.samples, self._rate_is_told = data.samples, False
        self.stream = Stream(
            data.rate_hz,
            from_xdf(data.info, int(data.text("channel_count"))),
            dtype=data.row["values"].base.name,
            has_markers=bool(others),
            source=path.name,
        )
        self._check_the_beginning(rate_hz)

    def chunks(self, size: int) -> Iterator[Chunk]:
        timeline = Timeline(self.stream, check_rate=not self._rate_is_told)
        done, waiting = 0, self._markers[::-1]
        if self._notices:
            actions = tuple(Action("notice", text) for text in self._notices)
            yield Chunk(self.stream.no_samples(), actions=actions)
        for samples, stamps in self._data.blocks():
            while waiting and waiting[-1][0] <= stamps.max():
                timeline.add_marker(*waiting.pop())
            for start in range(0, len(stamps), size):
                part = slice(start, start + size)
                done += len(stamps[part])
                yield from timeline.add(samples[part], stamps[part], final=done >= self.samples)

    def _check_the_beginning(self, given_hz: float | None) -> None:
        """For channels that only count up, and for stamps that contradict the stated rate."""
        parts, count, stated_hz = [], 0, self.stream.rate_hz
        for part in self._data.blocks():
            parts.append(part)
            if (count := count + len(part[1])) > min(LOOK_S * stated_hz, 5e6 / part[0].shape[1]):
                break
        samples, stamps = (
            np.concatenate(each)[: round(LOOK_S * stated_hz) + 1] for each in zip(*parts)
        )
        channels = tuple(
            Channel(each.label, None, "other")
            if each.kind == "signal" and is_ramp(values)
            else each
            for each, values in zip(self.stream.channels, samples[:5000].T.astype(float))
        )
        self.stream, lag = replace(self.stream, channels=channels), max(len(stamps) // 8, 1)
        # The shortest spans have no loss in them.
        span_s = np.quantile(stamps[lag:] - stamps[:-lag], 0.25) if lag >= stated_hz / 4 else 0
        if not span_s > 0 or abs(lag / span_s / stated_hz - 1) < RATE_ERROR + JITTER_S / span_s:
            return
        if given_hz and abs(lag / span_s / given_hz - 1) < RATE_ERROR + JITTER_S / span_s:
            self.stream = replace(self.stream, rate_hz=given_hz)
        else:
            advice = f"To follow the stamps, give --rate {lag / span_s:.4g}"
            self._notices.append(f"{rate_warning(stated_hz, lag / span_s)}. {advice}")
            self._rate_is_told = True


def _choose(
    path: Path, streams: list[XdfStream], name: str | None, what: str, flag: str
) -> XdfStream:
    found = [each for each in streams if name in (None, str(each.number), each.text("name"))]
    if len(found) == 1:
        return found[0]
    if not streams:
        raise InputError(
            f"{path} holds no stream with {what}. Check what LabRecorder had selected."
        )
    listed = ", ".join(f"{each.number} '{each.text('name')}'" for each in streams)
    raise InputError(f"Choose one stream of {what} in {path} with {flag} NAME or NUMBER: {listed}.")
