"""The time to a first waveform, and a whole `extract` beside a script that averages in MNE."""

import os
import sys
from statistics import median

from benchmarks import output
from benchmarks.files import cost
from benchmarks.processes import SEPHIL, scratch_folder

DEMO = ("demo", "--speed", "max", "--duration")
RUNS = 5
MNE_SCRIPT = """
import sys
import mne
raw = mne.io.read_raw_brainvision(sys.argv[1], preload=True).filter(1, 1000)
events, _ = mne.events_from_annotations(raw)
mne.Epochs(raw, events, tmin=-0.03, tmax=0.1, event_repeated="drop").average()
"""


def main() -> None:
    with scratch_folder() as folder:
        os.environ["NUMBA_CACHE_DIR"] = str(folder)
        first_s, later_s = (cost(*SEPHIL, *DEMO, 5, "--no-record")[0] for _ in range(2))
        recording, header = folder / "run.h5", folder / "run.vhdr"
        cost(*SEPHIL, *DEMO, 200, "--out", recording)
        cost(*SEPHIL, "export", recording, "--out", header)
        ratios = [
            cost(*SEPHIL, "extract", header, "--nerve", "tibial")[0]
            / cost(sys.executable, "-c", MNE_SCRIPT, header)[0]
            for _ in range(RUNS)
        ]
    headings = ("first demo, s", "later demo, s", "extract against MNE")
    output.table("startup", headings, [(first_s, later_s, median(ratios))])


if __name__ == "__main__":
    main()
