"""XDF from LabRecorder: one stream of samples, and the markers of all the others."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyxdf

from sephil.core.errors import InputError
from sephil.core.records import Action, Channel, Chunk, Stream
from sephil.formats.read.xdf_chunks import DTYPES, RecorderClock, XdfStream, index, read_samples
from sephil.intake.channels import from_xdf, rate_warning
from sephil.intake.counter import is_ramp
from sephil.intake.timeline import RATE_ERROR, Timeline

LOOK_S = 20  # of samples, from which the true rate is measured
JITTER_S = 0.01
CUT = "the file is cut off or damaged, and was read up to that place"


class Xdf:
    def __init__(
        self, path: Path, name: str | None, markers: str | None, rate_hz: float | None
    ) -> None:
        """`rate_hz` replaces the stated rate, if the stamps bear it out."""
        streams, whole = index(path)
        streams = [each for each in streams if each.samples]
        regular = [each for each in streams if _is_signal(each)]
        eeg = [each for each in regular if each.text("type").upper() == "EEG"]
        data = _choose(path, regular if name else eeg or regular, name, "samples", "--stream")
        others = [each for each in streams if not _is_signal(each)]
        others = [_choose(path, others, markers, "markers", "--markers")] if markers else others
        self._path, self._data, self._markers = path, data, _markers(path, others)
        self._notices = [] if whole else [CUT]
        self.samples, self._rate_is_told = data.samples, False
        self.stream = Stream(
            data.rate_hz,
            from_xdf(data.info, int(data.text("channel_count"))),
            np.dtype(DTYPES[data.text("channel_format")]).name,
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
        for samples, stamps in read_samples(self._path, self._data):
            while waiting and waiting[-1][0] <= stamps.max():
                timeline.add_marker(*waiting.pop())
            for start in range(0, len(stamps), size):
                part = slice(start, start + size)
                done += len(stamps[part])
                yield from timeline.add(samples[part], stamps[part], final=done >= self.samples)

    def _check_the_beginning(self, given_hz: float | None) -> None:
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
        if not span_s > 0 or abs(lag / span_s / stated_hz - 1) < RATE_ERROR + JITTER_S / span_s:
            return
        if given_hz and abs(lag / span_s / given_hz - 1) < RATE_ERROR + JITTER_S / span_s:
            self.stream = replace(self.stream, rate_hz=given_hz)
        else:
            advice = f"To follow the stamps, give --rate {lag / span_s:.4g}"
            self._notices.append(f"{rate_warning(stated_hz, lag / span_s)}. {advice}")
            self._rate_is_told = True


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
        if len(each["time_stamps"])
        for time_s, values in zip(
            RecorderClock(numbered[each["info"]["stream_id"]])(each["time_stamps"]),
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
