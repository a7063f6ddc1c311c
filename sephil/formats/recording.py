"""A recording as `sephil.open` gives it: our own format, with a way into MNE."""

import os
from pathlib import Path
from typing import Any, Literal

from sephil.storage import recording


class Recording(recording.Recording):
    def to_mne(self, kind: Literal["raw", "epochs", "evoked"] = "raw", trace: int = 0) -> Any:
        """All the samples; the accepted sweeps of a trace's site; or a trace's last estimate."""
        from sephil.formats.write.to_mne import to_mne

        return to_mne(self, kind, trace)


def open(path: str | os.PathLike[str]) -> Recording:
    """Open a sephil recording, even one that is being written or whose writer was killed.

    Parameters
    ----------
    path : path

    Returns
    -------
    Recording
        It reads only what is asked for. Its `raw` and `microvolts` give (samples, channels).

    Examples
    --------
    >>> with sephil.open(path) as recording:
    ...     recording.microvolts(0, 100).shape
    (100, 3)
    """
    return Recording(Path(path))
