"""XDF from LabRecorder: one stream of samples, and the markers of all the others."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyxdf

from sephil.core.errors import InputError
from sephil.core.records import Action, Channel, Chunk, Stream
from sephil.formats.read.xdf_chunks import DTYPES, XdfStream, index, read_samples
from sephil.intake.channels import from_xdf
from sephil.intake.counter import is_ramp
from sephil.intake.timeline import Timeline

LOOK_S = 20  # of samples, from which the true rate is measured
FOLLOW_STAMPS = 0.01  # a stated rate that is further out than this is replaced
CUT = "the file is cut off or damaged, and was read up to that place"


class Xdf:
    def __init__(self, path: Path, name: str | None, markers: str | None) -> None:
        streams, whole = index(path)
        streams = [each for each in streams if each.samples]
        regular = [each for each in streams if _is_signal(each)]
        eeg = [each for each in regular if each.text("type").upper() == "EEG"]
        data = _choose(path, regular if name else eeg or regular, name, "samples", "--stream")
        others = [each for each in streams if not _is_signal(each)]
        others = [_choose(path, others, markers, "markers", "--markers")] if markers else others
        self._path, self._data, self._markers = path, data, _markers(path, others)
        self._notices = [] if whole else [CUT]
        self.samples = data.samples
        self.stream = Stream(
            data.rate_hz,
            from_xdf(data.info, int(data.text("channel_count"))),
            np.dtype(DTYPES[data.text("channel_format")]).name,
            has_markers=bool(others),
            source=path.name,
        )
        self._check_the_beginning()

    def chunks(self, size: int) -> Iterator[Chunk]:
        timeline, done, waiting = Timeline(self.stream), 0, self._markers[::-1]
        if self._notices:
            actions = tuple(Action("notice", text) for text in self._notices)
            yield Chunk(self.stream.no_samples(), actions=actions)
        for samples, stamps in read_samples(self._path, self._data):
            while waiting and waiting[-1][0] <= stamps.max():
                timeline.add_marker(*waiting.pop())
            for start in range(0, len(stamps), size):
                part = slice(start, start + size)
                done += len(stamps[part])
                yield from timeline.add(samples[part], stamps[part], final=done >= self.samples)

    def _check_the_beginning(self) -> None:
        """For channels that only count up, and for stamps that contradict the stated rate."""
        parts, count, stated_hz = [], 0, self.stream.rate_hz
        for part in read_samples(self._path, self._data):
            parts.append(part)
            if (count := count + len(part[1])) > min(LOOK_S * stated_hz, 5e6 / part[0].shape[1]):
                break
        samples, stamps = map(np.concatenate, zip(*parts))
        channels = tuple(
            Channel(each.label, None, "other")
            if each.kind == "signal" and is_ramp(values)
            else each
            for each, values in zip(self.stream.channels, samples[:5000].T.astype(float))
        )
        self.stream, lag = replace(self.stream, channels=channels), max(len(stamps) // 8, 1)
        # The shortest spans have no loss in them.
        span_s = np.quantile(stamps[lag:] - stamps[:-lag], 0.25) if lag >= stated_hz / 4 else 0
        if span_s > 0 and abs(lag / span_s / stated_hz - 1) > FOLLOW_STAMPS + 0.01 / span_s:
            self.stream = replace(self.stream, rate_hz=float(f"{lag / span_s:.4g}"))
            self._notices.append(
                f"the stream states {stated_hz:g} Hz, but its time stamps show "
                f"{self.stream.rate_hz:g} Hz, which is the rate used"
            )


def _markers(path: Path, streams: list[XdfStream]) -> list[tuple[float, str]]:
    if not streams:
        return []
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    numbered = {each.number: each for each in streams}
    # Dejittering would move markers.
    loaded = pyxdf.load_xdf(
        path, list(numbered), synchronize_clocks=False, dejitter_timestamps=False
    )
    return sorted(
        (float(time_s), str(values[0]))
        for each in loaded[0]
        for time_s, values in zip(
            numbered[each["info"]["stream_id"]].to_recorder_clock(each["time_stamps"]),
            each["time_series"],
        )
    )


def _is_signal(stream: XdfStream) -> bool:
    markers = stream.text("type").casefold() == "markers"  # some of them declare a rate
    return stream.text("channel_format") in DTYPES and not markers and stream.rate_hz > 0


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
