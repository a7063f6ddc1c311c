"""Run sephil's commands as a user would, with LSL kept on loopback."""

import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from sephil.drivers.lsl.library import QUIET, THIS_MACHINE

SEPHIL = [sys.executable, "-m", "sephil"]


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "lsl_api.cfg")
        config.write_text(THIS_MACHINE + QUIET)
        os.environ["LSLAPICFG"] = str(config)
        yield Path(folder)


@contextmanager
def command(*arguments: object, stdout: int = subprocess.PIPE) -> Iterator[psutil.Popen]:
    child = psutil.Popen(
        [*SEPHIL, *map(str, arguments)], stdin=subprocess.DEVNULL, stdout=stdout, text=True
    )
    try:
        yield child
    finally:
        if child.poll() is None:
            child.terminate()
        child.wait()


@contextmanager
def simulator(*arguments: object) -> Iterator[list[str]]:
    """Gives the options with which `run` reads it."""
    with command("simulate", *arguments) as child:
        yield shlex.split(child.stdout.readline().partition("sephil run")[2])


def usage(process: psutil.Process) -> tuple[float, float]:
    """CPU seconds and resident megabytes, with the writer's."""
    family = [process, *process.children()]
    return sum(sum(each.cpu_times()[:2]) for each in family), sum(
        each.memory_info().rss for each in family
    ) / 1e6
