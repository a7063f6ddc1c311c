"""Eight simulated hours flat out: two limbs, eight channels, recorded; then opened again."""

import itertools
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil

import sephil
from benchmarks import output
from benchmarks.processes import SEPHIL, command, scratch_folder, usage
from sephil.simulation.rig import RigSettings, SimulatedRig
from sephil.simulation.scenarios import SCENARIOS


def main(hours: float = 8) -> None:
    with scratch_folder() as folder:
        path, marks = folder / "long.h5", []
        options = (
            "--scenario",
            "two-limbs",
            "--channels",
            9,
            "--speed",
            "max",
            "--duration",
            hours * 3600,
        )
        with command("demo", *options, "--out", path) as run:
            for line in run.stdout:  # its periodic lines begin with the time of the signal
                with suppress(ValueError, psutil.Error):
                    clock = [int(part) for part in line.split()[0].split(":")]
                    if "[" in line:
                        marks.append((np.polyval(clock, 60) / 3600, *usage(run)))
        signal_h, cpu_s, megabytes = np.array(marks).T
        edges = np.linspace(0, hours, 9)
        costs = np.diff(np.interp(edges, signal_h, cpu_s))
        peaks = [
            float(megabytes[(signal_h >= a) & (signal_h <= b)].max())
            for a, b in itertools.pairwise(edges)
        ]
        rows = zip(
            edges[1:].tolist(), costs.tolist(), (costs / costs[0]).round(2).astype(str), peaks
        )
        output.table("endurance", ("hour", "CPU seconds", "against the first", "most MB"), rows)

        rig = SimulatedRig(RigSettings(SCENARIOS["two-limbs"]))
        with sephil.open(path) as recording:
            found = np.sort(recording.table("stimuli")["sample"])
            late = sum(event.kind == "alarm" and event.time_s > 65 for event in recording.events)
        drift = np.abs(found - np.ceil([rig.onset(slot) for slot in range(len(found))])).max()
        facts = [
            ("stimuli", len(found)),
            ("worst onset error, samples", int(drift)),
            ("false alarms", late),
        ]
        facts.append(("file, GB", path.stat().st_size / 1e9))
        for name in ("info", "review", "report"):
            start_s = time.perf_counter()
            subprocess.run([*SEPHIL, name, path], check=True, stdout=subprocess.DEVNULL)
            facts.append((f"{name}, seconds", time.perf_counter() - start_s))
        output.table("endurance-file", ("", ""), facts)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
