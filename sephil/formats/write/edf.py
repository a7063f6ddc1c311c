"""A recording's samples and events as EDF+. edfio makes the header; the records are streamed."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats
from sephil.formats.write.annotations import annotations, unique_labels
from sephil.storage.files import new_file, require_new
from sephil.storage.recording import Recording

BLOCK_VALUES = 500_000
LOWEST = -32768
HIGHEST = 32767
FIRST_YEAR = 1985
RECORD_COUNT = slice(236, 244)  # its place in the header


def export_edf(recording: Recording, out: Path) -> list[Path]:
    require_new(out)
    rate = Fraction(recording.rate_hz).limit_denominator(60)
    if abs(rate - recording.rate_hz) > 1e-9:
        raise InputError(
            f"EDF cannot hold a rate of {recording.rate_hz} Hz. Export as BrainVision."
        )
    length = rate.numerator
    records = -(-recording.samples // rate.numerator)
    extremes, missing = _survey(recording, length)
    notes = _notes(recording, rate, missing)
    note_bytes = max(map(len, notes.values()), default=0) + len(_stamp(records * rate.denominator))
    signals = _signals(recording, extremes, length)
    room = edfio.EdfAnnotation(0, None, "x" * note_bytes)
    sample = edfio.Edf(
        signals, data_record_duration=rate.denominator, annotations=[room], **_start(recording)
    ).to_bytes()
    header = bytearray(sample[: 256 * (len(signals) + 2)])
    header[RECORD_COUNT] = f"{records:<8}".encode()
    note_bytes = len(sample) - len(header) - 2 * length * len(signals)
    low, high = np.array([signal.physical_range for signal in signals]).T
    with new_file(out) as draft, draft.open("wb") as file:
        file.write(header)
        for start, values in _blocks(recording, length):
            known = np.nan_to_num(values, posinf=0, neginf=0)
            digital = np.round((known - low) / (high - low) * (HIGHEST - LOWEST) + LOWEST)
            digital = digital.clip(LOWEST, HIGHEST).astype("<i2")
            digital = np.pad(digital, ((0, -len(digital) % length), (0, 0)), "edge")
            for number, record in enumerate(
                np.split(digital, len(digital) // length), start // length
            ):
                said = _stamp(number * rate.denominator) + notes.get(number, b"")
                file.write(record.T.tobytes() + said.ljust(note_bytes, b"\0"))
    return [out]


def _start(recording: Recording) -> dict[str, Any]:
    """In local time and whole seconds, as EDF has it. It cannot hold a date before 1985."""
    started = recording.stream.started and datetime.fromisoformat(recording.stream.started)
    if not (started and FIRST_YEAR <= started.year < FIRST_YEAR + 100):
        return {}
    date = started.date()
    time = started.time().replace(microsecond=0)
    return {"recording": edfio.Recording(startdate=date), "starttime": time}


def _blocks(recording: Recording, length: int) -> Iterator[tuple[int, Floats]]:
    size = max(BLOCK_VALUES // len(recording.stream.channels) // length, 1) * length
    for start in range(0, recording.samples, size):
        yield start, recording.microvolts(start, start + size)


def _survey(recording: Recording, length: int) -> tuple[Floats, list[tuple[int, int]]]:
    """Each channel's least and greatest value; and the spans without numbers, padding included."""
    extremes = np.zeros((2, len(recording.stream.channels)))
    missing = []
    for start, values in _blocks(recording, length):
        known = np.nan_to_num(values, posinf=0, neginf=0).T.copy()
        extremes = np.array(
            [np.minimum(extremes[0], known.min(1)), np.maximum(extremes[1], known.max(1))]
        )
        holes = np.append(~np.isfinite(values.sum(axis=1)), np.ones(-len(values) % length, bool))
        edges = start + np.flatnonzero(np.diff(holes, prepend=False, append=False))
        missing += list(zip(edges[::2].tolist(), edges[1::2].tolist()))
    return extremes, missing


def _stamp(seconds: int) -> bytes:
    return b"+%d\x14\x14\0" % seconds


def _notes(
    recording: Recording, rate: Fraction, missing: list[tuple[int, int]]
) -> dict[int, bytes]:
    notes = defaultdict[int, bytes](bytes)
    rate_hz = recording.rate_hz
    for mark in annotations(recording):
        note = f"+{mark.sample / rate_hz:.6f}\x14{mark.text}\x14\0"
        notes[mark.sample // rate.numerator] += note.encode()
    for start, stop in missing:
        note = f"+{start / rate_hz:.6f}\x15{(stop - start) / rate_hz:.6f}\x14BAD_ACQ_SKIP\x14\0"
        notes[start // rate.numerator] += note.encode()
    return notes


def _signals(recording: Recording, extremes: Floats, length: int) -> list[edfio.EdfSignal]:
    stream = recording.stream
    plain = [
        unicodedata.normalize("NFKD", label).encode("ascii", "ignore") for label in stream.labels
    ]
    labels = unique_labels([" ".join(label.decode().split()) for label in plain], 16)
    signals = []
    for label, channel, low, high in zip(labels, stream.channels, *extremes.tolist()):
        codes = channel.kind != "signal" and low >= LOWEST and high <= HIGHEST
        whole = codes and low == round(low) and high == round(high)
        signals.append(
            edfio.EdfSignal(
                np.zeros(length),
                recording.rate_hz,
                label=label,
                physical_dimension="uV" if channel.uv_per_count else "",
                physical_range=(LOWEST, HIGHEST) if whole or low == high else (low, high),
            )
        )
    return signals
