"""XDF from LabRecorder: one stream of samples, and the markers of all the others."""

import gzip
import io
import logging
import shutil
import struct
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pyxdf
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Action, Channel, Chunk, Floats, Stream
from sephil.formats.read.file import PROGRESS
from sephil.intake.channels import OWN_ID, from_xdf, rate_warning
from sephil.intake.counter import is_ramp
from sephil.intake.timeline import RATE_ERROR, RESET_S, Timeline

BLOCK_BYTES = 4_000_000
LONGEST_S = 1e10  # a larger stamp is bytes that were misread
LEAST_FREE_BYTES = 20_000_000

LOOK_S = 20  # of samples, from which the true rate is measured
JITTER_S = 0.01
CUT = "the file is cut off or damaged, and only its sound parts were read"


class XdfStream:
    """A stream of markers has `markers`, and one of samples has `blocks`."""

    def __init__(self, number: int, info: dict[str, Any]) -> None:
        self.number = number
        self.info = _element(Element("info"), info)
        self.rate_hz = float(self.text("nominal_srate") or 0)
        is_markers = self.text("type").casefold() == "markers"  # some of them declare a rate
        self.is_signal = (
            self.text("channel_format") != "string" and self.rate_hz > 0 and not is_markers
        )
        self.samples = 0
        self._stated = 0
        self.is_whole = True
        self.markers: list[tuple[Any, ...]] = []  # each one's stamp, and then its values
        self._rows: list[int] = []  # whose stamps pyxdf was left, to put on the recorder's clock
        self._stamps: list[float] = []
        self._offsets = np.zeros(0)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def text(self, key: str) -> str:
        return self.info.findtext(key, "").strip()

    def take(self, values: Any, stamps: Floats) -> tuple[Any, Floats]:
        """Take in a chunk, and return the part that pyxdf is to keep."""
        if not (len(stamps) and np.abs(stamps).max() < LONGEST_S):
            self.is_whole &= not len(stamps)
            return values[:0, :0] if self.is_signal else values[:0], stamps[:0]
        first = self.samples
        self.samples = self.samples + len(stamps)
        if not self.is_signal:
            return values, stamps
        self.row = np.dtype([("stamp", float), ("values", values.dtype, values.shape[1:])])
        rows = np.empty(len(stamps), self.row)
        rows["stamp"] = stamps
        rows["values"] = values
        self._file.write(rows.data)
        resets = np.flatnonzero(np.abs(np.diff(stamps)) > RESET_S)
        kept = np.unique([0, *resets, *(resets + 1), len(stamps) - 1])
        self._rows += (first + kept).tolist()
        self._stamps += stamps[kept].tolist()
        return values[kept, :0], stamps[kept]

    def count_for_pyxdf(self, stated: int) -> int:
        """The footer's count, for a pyxdf that has only some of the stamps.

        More stamps than that are its sign that the last clock offset may be corrupt.
        """
        self._stated = stated
        return len(self._stamps) - (self.samples > stated) if self.is_signal else stated

    def synchronise(self, loaded: dict[str, Any]) -> None:
        stamps = loaded["time_stamps"]
        if self.is_signal:
            self.samples = self._stated if len(stamps) < len(self._stamps) else self.samples
            self._offsets = stamps - self._stamps[: len(stamps)]
        else:
            self.markers = [(float(s), *map(str, v)) for s, v in zip(stamps, loaded["time_series"])]

    def blocks(self) -> Iterator[tuple[NDArray[Any], Floats]]:
        """Samples, and their stamps by the recorder's clock."""
        count = max(BLOCK_BYTES // self.row.itemsize, 1)
        known = self._rows[: len(self._offsets)]
        for start in range(0, self.samples, count):
            self._file.seek(start * self.row.itemsize)
            size = min(count, self.samples - start) * self.row.itemsize
            rows = np.frombuffer(self._file.read(size), self.row)
            offsets = np.interp(start + np.arange(len(rows)), known, self._offsets)
            yield rows["values"], rows["stamp"] + offsets


def read_streams(path: Path) -> tuple[list[XdfStream], bool]:
    """Those that hold anything, and whether the file was whole."""
    if shutil.disk_usage(tempfile.gettempdir()).free < 2 * path.stat().st_size + LEAST_FREE_BYTES:
        raise InputError(
            f"Reading {path} needs room for it twice in {tempfile.gettempdir()}. "
            "Free some space, or set TMPDIR to a larger disk."
        )
    complaints = _Complaints(logging.ERROR)
    log = logging.getLogger("pyxdf")
    log.addHandler(complaints)
    propagates = log.propagate
    log.propagate = False
    file = _Beginning(path)
    try:
        try:
            streams = _load(file)
        except (struct.error, KeyError, EOFError, SyntaxError):
            # Damage in a chunk without samples stops pyxdf, so it gets only what came before.
            complaints.count += 1
            streams = _load(_Beginning(path, file.last_good))
    finally:
        log.removeHandler(complaints)
        log.propagate = propagates
    is_whole = not complaints.count and all(stream.is_whole for stream in streams)
    return [stream for stream in streams if stream.samples], is_whole


class _Header(dict[str, Any]):
    """pyxdf puts a stream's footer in here, which is the only moment to change it."""

    def __init__(self, header: dict[str, Any], stream: XdfStream) -> None:
        super().__init__(header)
        self._stream = stream

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "footer":
            with suppress(KeyError, TypeError, ValueError):
                counts = value["info"]["sample_count"]
                counts[0] = str(self._stream.count_for_pyxdf(int(counts[0])))
        super().__setitem__(key, value)


class _Complaints(logging.Handler):
    count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += 1


class _Beginning(io.RawIOBase):
    """A file up to byte `end`, unpacked if need be."""

    def __init__(self, path: Path, end: float = np.inf) -> None:
        self.size = path.stat().st_size
        self._end = end
        self.last_good = 4
        self._file = gzip.open(path) if path.name.lower().endswith("z") else path.open("rb")  # noqa: SIM115

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(max(int(min(len(buffer), self._end - self._file.tell())), 0))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()


def _load(source: _Beginning) -> list[XdfStream]:
    streams: dict[int, XdfStream] = {}
    with io.BufferedReader(source, 1 << 16) as file:

        def on_chunk(values: Any, stamps: Floats, header: Any, number: int) -> tuple[Any, ...]:
            if number not in streams:
                streams[number] = XdfStream(number, header["info"])
                header = _Header(header, streams[number])
            source.last_good = file.tell()
            PROGRESS.get()(min(source.last_good / source.size, 1))
            return *streams[number].take(values, stamps), header

        # Dejittering would move markers, and hide gaps.
        loaded, _ = pyxdf.load_xdf(file, on_chunk=on_chunk, dejitter_timestamps=False)
    for each in loaded:
        if stream := streams.get(each["info"]["stream_id"]):
            stream.synchronise(each)
    return list(streams.values())


def _element(parent: Element, content: Any) -> Element:
    """The XML again, from pyxdf's dictionaries of lists."""
    if not isinstance(content, dict):
        parent.text = content
        return parent
    for tag, children in content.items():
        for child in children:
            _element(SubElement(parent, tag), child)
    return parent


class Xdf:
    def __init__(
        self, path: Path, name: str | None, markers: str | None, rate_hz: float | None
    ) -> None:
        """`rate_hz` replaces the stated rate, if the stamps bear it out."""
        streams, whole = read_streams(path)
        streams = [stream for stream in streams if not stream.text("source_id").startswith(OWN_ID)]
        regular = [stream for stream in streams if stream.is_signal]
        eeg = [each for each in regular if each.text("type").upper() == "EEG"]
        data = _choose(path, regular if name else eeg or regular, name, "samples", "--stream")
        others = [stream for stream in streams if not stream.is_signal]
        others = [_choose(path, others, markers, "markers", "--markers")] if markers else others
        self._data = data
        self._markers = sorted(marker for other in others for marker in other.markers)
        self._notices = [] if whole else [CUT]
        self.samples = data.samples
        self._rate_is_told = False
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
        done = 0
        waiting = self._markers[::-1]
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
        parts = []
        count = 0
        stated_hz = self.stream.rate_hz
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
        self.stream = replace(self.stream, channels=channels)
        lag = max(len(stamps) // 8, 1)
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
    found = [
        stream for stream in streams if name in (None, str(stream.number), stream.text("name"))
    ]
    if len(found) == 1:
        return found[0]
    if not streams:
        raise InputError(
            f"{path} holds no stream with {what}. Check what LabRecorder had selected."
        )
    listed = ", ".join(f"{stream.number} '{stream.text('name')}'" for stream in streams)
    raise InputError(f"Choose one stream of {what} in {path} with {flag} NAME or NUMBER: {listed}.")
