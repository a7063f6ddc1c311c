"""What MNE's and EEGLAB's epochs say of their stimuli."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from sephil.core.records import VALUE, Marker
from sephil.formats.read.eeglab import Eeglab
from sephil.formats.read.labelling import stimuli_of

NOT_REJECTED = ("IGNORED",)  # in a drop log: of another condition


def stimuli_in(epochs: Any, eeglab: Eeglab | None) -> list[Marker]:
    names, table = {code: name for name, code in epochs.event_id.items()}, epochs.metadata
    codes = epochs.events[:, 2].tolist()
    if eeglab:  # whose events MNE has numbered itself
        zero, length = np.abs(epochs.times).argmin(), len(epochs.times)
        own = [
            eeglab.labelled(Marker(0, names[c]), at * length + zero) for at, c in enumerate(codes)
        ]
        return [replace(e, rejected=e.rejected or at in eeglab.marked) for at, e in enumerate(own)]
    rows = [{}] * len(epochs) if table is None else table.to_dict("records")
    labels = [
        {VALUE: str(code)} | {str(name): str(cell) for name, cell in row.items()}
        for code, row in zip(codes, rows)
    ]
    return [replace(own, label=names[code]) for code, own in zip(codes, stimuli_of(labels))]


def dropped(epochs: Any) -> list[str]:
    reasons = Counter(each[0] for each in epochs.drop_log if each and each[0] not in NOT_REJECTED)
    listed = ", ".join(reason for reason, _ in reasons.most_common(3))
    return [f"{reasons.total()} sweeps had been rejected in MNE ({listed})"] * bool(reasons)
