"""EDF's and BDF's samples. MNE hides their units, resamples slow channels, and ignores pauses."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from sephil.core.records import Floats, Gap
from sephil.formats.read.marks import Note

FIELDS = {
    "label": 16,
    "": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "least": 8,
    "most": 8,
    "filters": 80,
    "count": 8,
}
FILTER = re.compile(r"\b([HL])PF? *[:=]? *(\d+\.?\d*|\.\d+) *(k?)(s?)", re.IGNORECASE)
ANNOTATION = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]*))?\x14([^\0]*)")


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
        self._path = path
        self._start = 256 * (count + 1)
        self._bytes = 3 if general[0] == 255 else 2
        self._record_s = float(general[244:252])
        self._counts = [int(each) for each in self._fields["count"]]
        self._edges = np.cumsum([0, *self._counts]) * self._bytes
        self._notes = [
            at for at, each in enumerate(self._fields["label"]) if "DF Annotations" in each
        ]
        self.signals = [at for at in range(count) if at not in self._notes]
        self._fastest = max(self._counts[at] for at in self.signals)
        self.rate_hz = self._fastest / self._record_s
        self._records = (path.stat().st_size - self._start) // self._edges[-1]

    def __len__(self) -> int:
        return int(self._records) * self._fastest

    def own_rate_hz(self, channel: int) -> float | None:
        count = self._counts[self.signals[channel]]
        return count / self._record_s if count < self._fastest else None

    def samples(self, start: int, stop: int, held: list[bool]) -> Floats:
        """(samples, channels), each at the fastest rate and in its own unit.

        In a slow channel that is `held`, each value stays until the next.
        """
        first = max(start // self._fastest - 1, 0)
        records = self._read(first, min(stop // self._fastest + 2, self._records))
        rows = np.arange(start, stop) - first * self._fastest
        samples = np.empty((len(rows), len(self.signals)))
        for channel, signal in enumerate(self.signals):
            values = self._physical(signal, records)
            places = rows * self._counts[signal]
            if held[channel] or not self.own_rate_hz(channel) or len(values) < 2:
                samples[:, channel] = values[places // self._fastest]
            else:
                spline = CubicSpline(np.arange(len(values)), values)
                samples[:, channel] = spline(np.minimum(places / self._fastest, len(values) - 1))
        return samples

    def unit(self, channel: int) -> str:
        return self._fields["unit"][self.signals[channel]]

    def band_hz(self, channel: int) -> tuple[float, float]:
        """From a text such as "HP:0.1Hz LP:70Hz"."""
        text = self._fields["filters"][self.signals[channel]].replace(",", ".")
        stated = {
            side.upper(): float(hz) * (1e3 if kilo else 1)
            for side, hz, kilo, seconds in FILTER.findall(text)
            if not seconds
        }
        return stated.get("H", 0), stated.get("L") or np.inf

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
        starts_s = np.array([record[0][0] for record in records])
        rate_hz = self.rate_hz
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
            notes += [
                Note(record * self._fastest + within, length_s, text) for text in texts if text
            ]
        return notes, gaps

    def _annotations(self, record: int) -> list[tuple[float, float, list[str]]]:
        whole = self._read(record, record + 1)
        data = b"\0".join(self._bytes_of(at, whole).tobytes() for at in self._notes)
        return [
            (float(onset), float(length or 0), texts.decode(errors="replace").split("\x14"))
            for onset, length, texts in ANNOTATION.findall(data)
        ]

    def _read(self, first: int, end: int) -> NDArray[np.uint8]:
        size = int(self._edges[-1])
        data = np.fromfile(
            self._path, np.uint8, (end - first) * size, offset=self._start + first * size
        )
        return data.reshape(-1, size)

    def _bytes_of(self, signal: int, records: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return records[:, self._edges[signal] : self._edges[signal + 1]]

    def _physical(self, signal: int, records: NDArray[np.uint8]) -> Floats:
        parts = self._bytes_of(signal, records).reshape(-1, self._bytes).astype(np.int64)
        half = 1 << (8 * self._bytes - 1)
        digital = ((parts << 8 * np.arange(self._bytes)).sum(axis=1) + half) % (2 * half) - half
        if self._bytes == 3 and self._fields["label"][signal] == "Status":  # its bits are the lines
            return (digital % (2 * half)).astype(float)
        low, high, least, most = (
            float(self._fields[name][signal].replace(",", "."))
            for name in ("low", "high", "least", "most")
        )
        return low + (digital - least) * (high - low) / (most - least or 1)
