"""What MNE's and EEGLAB's epochs say of their stimuli."""

from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.records import VALUE, Marker
from sephil.formats.read.marks import stimuli_of
from sephil.formats.read.mat_variables import texts, variables_of

BOOKKEEPING = ("type", "latency", "duration", "urevent", "epoch", "bvtime", "bvmknum", "code")

NOT_REJECTED = ("IGNORED",)  # in a drop log: of another condition


class Eeglab:
    def __init__(self, path: Path) -> None:
        with ExitStack() as stack:
            variables = {k.removeprefix("EEG."): v for k, v in variables_of(path, stack).items()}
            fields = {k[6:]: texts(v) for k, v in variables.items() if k.startswith("event.")}
            # Epochs that are marked for rejection, by hand or by any test, but are still there.
            self.marked = {
                at
                for name, values in variables.items()
                if name.startswith("reject.rej") and not name.endswith(("E", "col"))
                for at in np.flatnonzero(np.ravel(values[()])).tolist()
            }
        samples = [round(float(each or 0)) - 1 for each in fields.get("latency", [])]
        own = {k: v for k, v in fields.items() if k not in BOOKKEEPING and len(v) == len(samples)}
        rows = [{name: values[at] for name, values in own.items()} for at in range(len(samples))]
        self._events: dict[int, list[Marker]] = defaultdict(list)
        for sample, kind, event in zip(samples, fields.get("type", []), stimuli_of(rows)):
            self._events[sample].append(replace(event, label=kind))

    def labelled(self, marker: Marker, sample: int) -> Marker:
        """With the fields of the event at that sample. Epochs are counted end to end.

        MNE names an epoch by all its events, as in "stim/resp", but only this one is its stimulus.
        """
        near = [each for step in (0, -1, 1) for each in self._events.get(sample + step, ())]
        event = next((each for each in near if each.label == marker.label), [*near, marker][0])
        label = event.label if event.label in marker.label.split("/") else marker.label
        return replace(event, sample=marker.sample, label=label)


def stimuli_in(epochs: Any, eeglab: Eeglab | None) -> list[Marker]:
    names = {code: name for name, code in epochs.event_id.items()}
    table = epochs.metadata
    codes = epochs.events[:, 2].tolist()
    if eeglab:  # whose events MNE has numbered itself
        zero = np.abs(epochs.times).argmin()
        length = len(epochs.times)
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
    return [f"{reasons.total()} sweeps had been rejected in MNE ({listed})"] if reasons else []
