"""What MNE's and EEGLAB's epochs say of their stimuli."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.records import VALUE, Marker
from sephil.formats.read.cut import stimulus_of
from sephil.formats.read.mat_variables import variables_of

NOT_REJECTED = ("IGNORED",)  # in a drop log: of another condition


def stimuli_of(epochs: Any, path: Path | None) -> list[Marker]:
    names, table = {code: name for name, code in epochs.event_id.items()}, epochs.metadata
    rows = [{}] * len(epochs) if table is None else table.to_dict("records")
    is_eeglab = path and path.suffix.lower() == ".set"  # whose events MNE has numbered itself
    marked = _marked_in_eeglab(path) if path and is_eeglab else set()
    stimuli = []
    for at, (code, row) in enumerate(zip(epochs.events[:, 2].tolist(), rows)):
        labels = {str(name): str(value) for name, value in row.items()}
        own = stimulus_of(({} if is_eeglab else {VALUE: str(code)}) | labels)
        stimuli.append(replace(own, label=names[code], rejected=own.rejected or at in marked))
    return stimuli


def dropped(epochs: Any) -> list[str]:
    reasons = Counter(each[0] for each in epochs.drop_log if each and each[0] not in NOT_REJECTED)
    listed = ", ".join(reason for reason, _ in reasons.most_common(3))
    return [f"{reasons.total()} sweeps had been rejected in MNE ({listed})"] * bool(reasons)


def _marked_in_eeglab(path: Path) -> set[int]:
    """Those that are marked for rejection, by hand or by any test, but are still in the file."""
    with ExitStack() as stack:
        return {
            at
            for name, values in variables_of(path, stack).items()
            if name.removeprefix("EEG.").startswith("reject.rej")
            and not name.endswith(("E", "col"))
            for at in np.flatnonzero(np.ravel(values[()])).tolist()
        }
