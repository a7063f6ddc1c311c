"""A recording's samples and events as BrainVision."""

import tempfile
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import numpy as np
import pybv

from sephil.formats.write.annotations import annotations, unique_labels
from sephil.storage.files import new_file
from sephil.storage.recording import Recording


def export_brainvision(recording: Recording, out: Path) -> list[Path]:
    """pybv writes the headers; samples and markers are appended, so that memory stays flat."""
    stream = recording.stream
    paths = [out.with_suffix(end) for end in (".vhdr", ".vmrk", ".eeg")]
    with ExitStack() as stack:
        header, markers, data = (stack.enter_context(new_file(path)) for path in paths)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        pybv.write_brainvision(
            data=np.zeros((len(stream.channels), 1)),
            sfreq=stream.rate_hz,
            ch_names=unique_labels([" ".join(label.split()) for label in stream.labels], 200),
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
            date = stream.started and f",{datetime.fromisoformat(stream.started):%Y%m%d%H%M%S%f}"
            file.write(f"Mk1=New Segment,,1,1,0{date}\n")
            for number, mark in enumerate(annotations(recording), 2):
                kind = "Stimulus" if mark.code else "New Segment" if mark.gap else "Comment"
                label = "" if mark.gap else mark.text.replace(",", r"\1")
                file.write(f"Mk{number}={kind},{label},{mark.sample + 1},1,0\n")
        with data.open("wb") as binary:
            for block in recording.blocks("raw"):
                binary.write(stream.scaled(block).astype("<f4").tobytes())
    return paths
