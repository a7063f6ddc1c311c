"""Ten minutes of 32 channels over LSL and 4 over serial, compared sample for sample."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import sephil
from benchmarks import output
from benchmarks.processes import command, scratch_folder, simulator
from sephil.simulation.rig import RigSettings, SimulatedRig

CASES = {"LSL": (32, "--lsl", "wire"), "serial": (4, "--serial")}


def hold(name: str, seconds: float, folder: Path) -> tuple[object, ...]:
    (signals, *wire), path = CASES[name], folder / f"{name}.h5"
    with (
        simulator(*wire, "--channels", signals + 1) as options,
        command(
            "run",
            *options,
            "--primary",
            1,
            "--reference",
            2,
            "--duration",
            seconds,
            "--out",
            path,
            "--json",
        ) as run,
    ):
        result = json.loads(run.communicate()[0])
    rig = SimulatedRig(RigSettings(channels=signals + 1))
    with sephil.open(path) as recording:
        wrong = sum(
            int((block != rig.read(len(block))).any(axis=1).sum())
            for block in recording.blocks("raw")
        )
    return (
        name,
        signals,
        result["samples"],
        wrong,
        result["gaps"],
        f"{result['stimuli']} of {rig.fired}",
    )


def main(seconds: float = 600) -> None:
    with scratch_folder() as folder, ThreadPoolExecutor() as pool:
        rows = list(pool.map(lambda name: hold(name, seconds, folder), CASES))
    output.table(
        "wire",
        ("wire", "channels and a trigger", "samples", "wrong or lost", "gaps", "stimuli"),
        rows,
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
