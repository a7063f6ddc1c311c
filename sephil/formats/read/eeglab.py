"""What an EEGLAB file says of its stimuli, and MNE leaves out."""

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
        self._events = dict(
            zip(samples, stimuli_of([dict(zip(own, r)) for r in zip(*own.values())]))
        )

    def labelled(self, marker: Marker, sample: int) -> Marker:
        """With the fields of the event at that sample. Epochs are counted end to end."""
        near = (self._events.get(sample + step) for step in (0, -1, 1))
        event = next(filter(None, near), marker)
        return replace(marker, labels=event.labels, rejected=event.rejected)
