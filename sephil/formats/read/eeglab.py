"""What an EEGLAB file says of its stimuli, and MNE leaves out."""

from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from sephil.core.records import Marker
from sephil.formats.read.labelling import stimuli_of
from sephil.formats.read.mat_variables import texts, variables_of

BOOKKEEPING = ("type", "latency", "duration", "urevent", "epoch", "bvtime", "bvmknum", "code")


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
