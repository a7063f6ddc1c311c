"""A recording's samples and events as EDF+."""

import unicodedata
from fractions import Fraction
from pathlib import Path

import edfio
import numpy as np

from sephil.core.errors import InputError
from sephil.formats.write.annotations import annotations
from sephil.formats.write.labels import unique_labels
from sephil.storage.files import new_file, require_new
from sephil.storage.recording import Recording

EDF_VALUES = 60_000_000  # in one file; edfio holds a file in memory


def export_edf(recording: Recording, out: Path) -> list[Path]:
    """A long recording becomes NAME.edf, NAME.part2.edf and so on."""
    stream, rate = recording.stream, Fraction(recording.rate_hz).limit_denominator(60)
    if abs(rate - recording.rate_hz) > 1e-9:
        raise InputError(
            f"EDF cannot hold a rate of {recording.rate_hz} Hz. Export as BrainVision."
        )
    record = rate.numerator
    length = max(1, EDF_VALUES // len(stream.channels) // record) * record
    starts = range(0, recording.samples, length)
    paths = [out, *(out.with_stem(f"{out.stem}.part{n}") for n in range(2, len(starts) + 1))]
    for path in paths:
        require_new(path)
    plain = [
        unicodedata.normalize("NFKD", label).encode("ascii", "ignore") for label in stream.labels
    ]
    labels = unique_labels([" ".join(label.decode().split()) for label in plain], 16)
    for path, start in zip(paths, starts):
        raw, signals = recording.raw(start, start + length), []
        marks = [
            edfio.EdfAnnotation((mark.sample - start) / recording.rate_hz, None, mark.text)
            for mark in annotations(recording)
            if start <= mark.sample < start + length
        ]
        padding = -len(raw) % record  # EDF holds whole records only
        missing = np.append(~np.isfinite(raw).all(axis=1), np.ones(padding, bool))
        for first, stop in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(
            -1, 2
        ):
            span = first / recording.rate_hz, (stop - first) / recording.rate_hz
            marks.append(edfio.EdfAnnotation(*span, "BAD_ACQ_SKIP"))
        for column, (label, channel) in enumerate(zip(labels, stream.channels)):
            values = (raw[:, column] - channel.zero_count) * (channel.uv_per_count or 1.0)
            values = np.pad(np.nan_to_num(values, posinf=0, neginf=0), (0, padding), "edge")
            codes = not channel.uv_per_count and np.abs(values).max() < 32768
            signals.append(
                edfio.EdfSignal(
                    values.astype(float),
                    recording.rate_hz,
                    label=label,
                    physical_dimension="uV" if channel.uv_per_count else "",
                    physical_range=(-32768, 32767) if codes else None,
                )
            )
        with new_file(path) as draft:
            edfio.Edf(signals, data_record_duration=rate.denominator, annotations=marks).write(
                draft
            )
    return paths
