"""What MNE passes over in EDF and BDF: channels with slower rates, and pauses between records."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from sephil.core.records import Floats, Gap

FIELDS = {
    "label": 16,
    "": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "least": 8,
    "most": 8,
    " ": 80,
    "count": 8,
}
ANNOTATION = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]*))?\x14([^\0]*)")
Note = tuple[int, float, str]  # its sample, its length in seconds, its text


class EdfRecords:
    """`signals` are numbered as MNE's channels are: in order, without the annotations."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            general = file.read(256)
            count = int(general[252:256])
            self._fields = {
                name: [file.read(size).decode("latin-1").strip("\0 ") for _ in range(count)]
                for name, size in FIELDS.items()
            }
        self._path, self._start, self._bytes = (
            path,
            256 * (count + 1),
            3 if general[0] == 255 else 2,
        )
        self._record_s = float(general[244:252])
        self._counts = [int(each) for each in self._fields["count"]]
        self._edges = np.cumsum([0, *self._counts]) * self._bytes
        self._notes = [
            at for at, each in enumerate(self._fields["label"]) if "DF Annotations" in each
        ]
        self.signals = [at for at in range(count) if at not in self._notes]
        self._fastest = max(self._counts[at] for at in self.signals)
        self._records = (path.stat().st_size - self._start) // self._edges[-1]

    def own_rate_hz(self, channel: int) -> float | None:
        count = self._counts[self.signals[channel]]
        return count / self._record_s if count < self._fastest else None

    def unit(self, channel: int) -> str:
        return self._fields["unit"][self.signals[channel]]

    def slow(self, channel: int, start: int, stop: int, held: bool) -> Floats:
        """A slow channel at the fastest rate. If `held`, each value stays until the next."""
        signal = self.signals[channel]
        first, end = (
            max(start // self._fastest - 1, 0),
            min(stop // self._fastest + 2, self._records),
        )
        values, count = self._physical(signal, first, end), self._counts[signal]
        places = (np.arange(start, stop) - first * self._fastest) * count
        if held or len(values) < 2:
            return values[places // self._fastest]
        spline = CubicSpline(np.arange(len(values)), values)
        return spline(np.minimum(places / self._fastest, len(values) - 1))

    def has_pauses(self) -> bool:
        if not self._notes or not self._records:
            return False
        first, last = (self._annotations(record)[:1] for record in (0, self._records - 1))
        span_s = last[0][0] - first[0][0] if first and last else np.nan
        return bool(
            abs(span_s - (self._records - 1) * self._record_s) > self._record_s / self._fastest
        )

    def across_pauses(self) -> tuple[list[Note], dict[int, Gap]]:
        """The annotations, each placed by its own record's start; and a gap for each pause."""
        records = [self._annotations(record) for record in range(self._records)]
        starts_s, rate_hz = (
            np.array([each[0][0] for each in records]),
            self._fastest / self._record_s,
        )
        lost = np.round((np.diff(starts_s) - self._record_s) * rate_hz).astype(int)
        gaps = {
            int(at + 1) * self._fastest: Gap("the recording was paused", max(int(lost[at]), -1))
            for at in np.flatnonzero(lost)
        }
        notes = []
        for onset_s, length_s, texts in (each for record in records for each in record):
            record = max(int(np.searchsorted(starts_s, onset_s + 0.5 / rate_hz)) - 1, 0)
            # One from within a pause has no sample; just before the gap, it is rejected for it.
            within = min(round((onset_s - starts_s[record]) * rate_hz), self._fastest - 1)
            notes += [(record * self._fastest + within, length_s, text) for text in texts if text]
        return notes, gaps

    def _annotations(self, record: int) -> list[tuple[float, float, list[str]]]:
        data = b"\0".join(self._read(at, record, record + 1).tobytes() for at in self._notes)
        return [
            (float(onset), float(length or 0), texts.decode(errors="replace").split("\x14"))
            for onset, length, texts in ANNOTATION.findall(data)
        ]

    def _read(self, signal: int, first: int, end: int) -> NDArray[np.uint8]:
        size = int(self._edges[-1])
        data = np.fromfile(
            self._path, np.uint8, (end - first) * size, offset=self._start + first * size
        )
        return data.reshape(-1, size)[:, self._edges[signal] : self._edges[signal + 1]]

    def _physical(self, signal: int, first: int, end: int) -> Floats:
        parts = self._read(signal, first, end).reshape(-1, self._bytes).astype(np.int64)
        half = 1 << (8 * self._bytes - 1)
        digital = ((parts << 8 * np.arange(self._bytes)).sum(axis=1) + half) % (2 * half) - half
        low, high, least, most = (
            float(self._fields[name][signal].replace(",", "."))
            for name in ("low", "high", "least", "most")
        )
        return low + (digital - least) * (high - low) / (most - least)
