"""The time to a first waveform, with nothing compiled yet and then again."""

import os

from benchmarks import output
from benchmarks.files import cost
from benchmarks.processes import SEPHIL, scratch_folder

DEMO = ("demo", "--duration", 5, "--speed", "max", "--no-record")


def main() -> None:
    with scratch_folder() as folder:
        os.environ["NUMBA_CACHE_DIR"] = str(folder)
        seconds = [cost(*SEPHIL, *arguments)[0] for arguments in (DEMO, DEMO, ("--help",))]
    output.table("startup", ("first demo, s", "later demo, s", "--help, s"), [seconds])


if __name__ == "__main__":
    main()
