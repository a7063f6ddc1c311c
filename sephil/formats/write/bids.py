"""A recording as one run of a BIDS-EEG dataset, through mne-bids."""

import re
import tempfile
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from sephil.core.errors import InputError
from sephil.core.records import marker_code
from sephil.formats.write.annotations import MOST_CODE
from sephil.formats.write.brainvision import export_brainvision
from sephil.storage.files import owner_only
from sephil.storage.recording import Recording

TASK = "sep"


def export_bids(recording: Recording, root: Path, subject: str | None) -> list[Path]:
    """Into a new dataset, or as the subject's next run in one that exists."""
    try:
        import mne
        import mne_bids
    except ImportError:
        raise InputError(
            "BIDS export needs mne-bids. Install it: pip install 'sephil[bids]'"
        ) from None
    code = re.sub(r"[^A-Za-z0-9]", "", (subject or recording.session.subject).removeprefix("sub-"))
    if not code:
        raise InputError("BIDS needs a subject code of letters and digits. Give --subject CODE.")
    is_dataset = (root / "dataset_description.json").exists()
    if root.exists() and not is_dataset and (root.is_file() or any(root.iterdir())):
        raise InputError(f"{root} exists and is no BIDS dataset. Choose another folder with --out.")
    runs = [
        int(re.findall(r"run-(\d+)", each.name)[0]) for each in root.glob(f"sub-{code}/eeg/*run-*")
    ]
    place = mne_bids.BIDSPath(
        code, task=TASK, run=max(runs, default=0) + 1, datatype="eeg", root=root
    )
    with owner_only(), tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        raw = mne.io.read_raw(export_brainvision(recording, Path(folder, "run.vhdr"))[0])
        kinds = {"trigger": "stim", "other": "misc"}
        named = zip(raw.ch_names, recording.stream.channels)
        types = {name: kinds[each.kind] for name, each in named if each.kind in kinds}
        raw.set_channel_types(types, on_unit_change="ignore")
        if started := recording.stream.started:
            raw.set_meas_date(datetime.fromisoformat(started).astimezone(UTC))
        written = mne_bids.write_raw_bids(raw, place, event_id=_values(raw.annotations.description))
        # It would name the maker of the file format, and a recording does not know the amplifier's.
        sidecar = written.copy().update(extension=".json")
        mne_bids.update_sidecar_json(sidecar, {"Manufacturer": "n/a"})
        if not is_dataset:
            mne_bids.make_dataset_description(path=root, name=root.name, overwrite=True)
    return [Path(written.fpath)]


def _values(descriptions: Iterable[str]) -> dict[str, int]:
    """A stimulus keeps its code, and no other event gets a number that a code could have."""
    codes = {each: marker_code(each) for each in sorted(set(descriptions))}
    return {
        each: int(code) if code.isdecimal() else MOST_CODE + number
        for number, (each, code) in enumerate(codes.items(), 1)
    }
