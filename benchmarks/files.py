"""Reading a long CSV beside numpy.loadtxt, and how time and memory grow with a file's length."""

import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import output
from benchmarks.processes import SEPHIL, scratch_folder
from benchmarks.signals import RATE_HZ
from sephil.simulation.rig import SimulatedRig

MINUTES = (6, 60)


def cost(*arguments: object) -> tuple[float, float]:
    """A process's seconds, and the most megabytes that it held."""
    start_s = time.perf_counter()
    with subprocess.Popen(list(map(str, arguments)), stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed.")
    return time.perf_counter() - start_s, usage.ru_maxrss / 1e3


def write_csv(path: Path, minutes: int) -> None:
    """No stretch is used twice, since an impulse that repeated would pass for a second pulse."""
    rig = SimulatedRig()
    with path.open("w") as file:
        file.write("time (s),Cz (uV),A1 (uV),TRIG\n")
        for second in range(60 * minutes):
            rows = enumerate(rig.stream.scaled(rig.read(RATE_HZ)).tolist(), second * RATE_HZ)
            file.writelines(
                f"{sample / RATE_HZ:.7f},{cz:.6f},{a1:.6f},{code:.0f}\n"
                for sample, (cz, a1, code) in rows
            )


def main() -> None:
    rows = []
    with scratch_folder() as folder:
        for minutes in MINUTES:
            text, recording = folder / f"{minutes}.csv", folder / f"{minutes}.h5"
            # In a process of its own, since a child starts with the memory of its parent.
            code = f"from benchmarks.files import *; write_csv(Path({str(text)!r}), {minutes})"
            cost(sys.executable, "-c", code)
            loadtxt = f"import numpy; numpy.loadtxt({str(text)!r}, delimiter=',', skiprows=1)"
            costs = [
                cost(sys.executable, "-c", loadtxt),
                cost(*SEPHIL, "info", text),
                cost(*SEPHIL, "extract", text, "--nerve", "tibial", "--out", recording),
                cost(*SEPHIL, "export", recording, "--out", recording.with_suffix(".edf")),
            ]
            cells = (f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in costs)
            rows.append((minutes, text.stat().st_size / 1e6, *cells))
    headings = ("minutes", "MB", "numpy.loadtxt", "info", "extract --out", "export to EDF")
    output.table("files", headings, rows)


if __name__ == "__main__":
    main()
