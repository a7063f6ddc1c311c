"""Write a recording's results as CSV, and its samples as BrainVision or EDF+."""

import csv
import math
import tempfile
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from sephil.errors import InputError
from sephil.storage.annotations import annotations
from sephil.storage.files import new_file, require_new
from sephil.storage.layout import ESTIMATE, READING, text
from sephil.storage.recording import Recording

EDF_VALUES = 60_000_000  # in one file; edfio holds a file in memory


def export_csv(recording: Recording, out: Path) -> list[Path]:
    """Measures go to `out`; waveforms and events to files named after it."""
    events = [(e.time_s, e.kind, e.site, e.channel, e.text) for e in recording.events]
    files: dict[Path, Iterable[Iterable[Any]]] = {
        out: _measures(recording),
        out.with_stem(f"{out.stem}-waveforms"): _waveforms(recording),
        out.with_stem(f"{out.stem}-events"): [
            ("time_s", "kind", "site", "channel", "text"),
            *events,
        ],
    }
    with ExitStack() as stack:
        drafts = [stack.enter_context(new_file(path)) for path in files]
        for draft, rows in zip(drafts, files.values()):
            with draft.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(map(_cell, row) for row in rows)
    return list(files)


def export_brainvision(recording: Recording, out: Path) -> list[Path]:
    """pybv writes the headers; samples and markers are appended, so that memory stays flat."""
    import pybv

    stream, paths = recording.stream, [out.with_suffix(end) for end in (".vhdr", ".vmrk", ".eeg")]
    with ExitStack() as stack:
        header, markers, data = (stack.enter_context(new_file(path)) for path in paths)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        pybv.write_brainvision(
            data=np.zeros((len(stream.channels), 1)),
            sfreq=stream.rate_hz,
            ch_names=_unique([" ".join(label.split()) for label in stream.labels], 200),
            fname_base=out.stem,
            folder_out=folder,
            resolution=1,
        )
        lines = (folder / paths[0].name).read_text(encoding="utf-8").splitlines()
        unscaled = tuple(
            f"Ch{at}=" for at, each in enumerate(stream.channels, 1) if not each.uv_per_count
        )
        lines = [
            line.removesuffix("µV") + "n/a" if line.startswith(unscaled) else line for line in lines
        ]
        header.write_text("\n".join(lines) + "\n", encoding="utf-8")
        with markers.open("w", encoding="utf-8") as file:
            file.write((folder / paths[1].name).read_text(encoding="utf-8"))
            file.write("Mk1=New Segment,,1,1,0\n")
            for number, mark in enumerate(annotations(recording), 2):
                kind = "Stimulus" if mark.site else "New Segment" if mark.gap else "Comment"
                label = "" if mark.gap else mark.text.replace(",", r"\1")
                file.write(f"Mk{number}={kind},{label},{mark.sample + 1},1,0\n")
        with data.open("wb") as binary:
            for block in recording.blocks("raw"):
                binary.write(stream.scaled(block).astype("<f4").tobytes())
    return paths


def export_edf(recording: Recording, out: Path) -> list[Path]:
    """A long recording becomes NAME.edf, NAME.part2.edf and so on."""
    import edfio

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
    labels = _unique([" ".join(label.decode().split()) for label in plain], 16)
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


EXPORTERS: dict[str, Callable[[Recording, Path], list[Path]]] = {
    ".csv": export_csv,
    ".vhdr": export_brainvision,
    ".edf": export_edf,
}


def _measures(recording: Recording) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", "time_s", *(name for name, _ in (*ESTIMATE, *READING)))
    for at, trace in enumerate(recording.traces):
        for block in recording.blocks(f"traces/{at}/measures"):
            for sample, *values in block.tolist():
                yield (trace.site, trace.channel, sample / recording.rate_hz, *values)


def _waveforms(recording: Recording) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", "estimate", "present", "time_ms", "waveform_uv", "error_uv")
    summary = recording.summary()
    for trace, baseline, reading in zip(summary.traces, summary.baselines, summary.readings):
        for name, estimate in (("baseline", baseline), ("final", reading.estimate)):
            points = np.column_stack(
                [trace.time_ms.round(6), estimate.waveform_uv, estimate.error_uv]
            )
            for point in points.tolist() if estimate.sweeps else ():
                yield (trace.site, trace.channel, name, int(estimate.present), *point)


def _cell(value: Any) -> Any:
    """No number is an empty cell, and text never becomes a spreadsheet's formula."""
    value = text(value) if isinstance(value, bytes) else value
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return value if math.isfinite(value) else ""


def _unique(labels: list[str], longest: int) -> list[str]:
    cut = [label[:longest] for label in labels]
    return [
        label if label and cut.count(label) == 1 else f"{label[: longest - 5]}#{number}"
        for number, label in enumerate(cut, 1)
    ]
