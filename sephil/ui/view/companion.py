"""The view that a run starts beside itself: a process that ends with it, however it ends.

It prints its address, begins at the first line of its input, and ends when that is closed.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sephil.core.errors import InputError
from sephil.intake.system import system
from sephil.storage.case import Case
from sephil.storage.recorder import module_process
from sephil.ui import output

LINGER_S = 1.2  # in which the page gets the closing values, or learns that the run was cut off


class Companion:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin and process.stdout
        self._input = process.stdin
        self.address = process.stdout.readline().decode().strip()
        if not self.address:
            raise InputError("The view did not start. Leave out --view, and try: sephil view FILE")

    def begin(self) -> None:
        """Once the recording is there."""
        output.tell(f"The view is at {self.address}")
        with suppress(OSError):  # the run does not depend on it
            os.write(self._input.fileno(), b"\n")


@contextmanager
def serving(path: Path | None, negative_up: bool) -> Iterator[Companion]:
    from sephil.ui.view.server import bokeh_folder  # a run without a view need not load it

    bokeh_folder()
    if not path:
        raise InputError("--view follows the recording. Give --out FILE, without --no-record.")
    with module_process(__name__, os.path.abspath(path), str(int(negative_up))) as process:
        try:
            yield Companion(process)
        finally:
            assert process.stdin
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(3 * LINGER_S)
            process.kill()


def _input_moved_aside() -> BinaryIO:
    """On Windows, SciPy's first import asks about the standard input, and hangs for as long as
    another thread waits on it."""
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def _serve(path: Path, negative_up: bool) -> None:
    from sephil.ui.view.server import ViewServer

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    system.give_way()
    with _input_moved_aside() as commands, ViewServer(0, negative_up) as server:
        print(server.address, flush=True)
        if commands.readline():
            with Case(path) as case, server.showing(case), server.opened_in_browser():
                commands.read()
                time.sleep(LINGER_S)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), sys.argv[2] == "1")
