"""The recorder's end of the pipe to one writer process."""

import contextlib
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from sephil.core.errors import RunError
from sephil.intake.system import system

SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "HDF5_USE_FILE_LOCKING": "FALSE"}


def module_process(module: str, *arguments: str) -> subprocess.Popen[bytes]:
    """One of this sephil's own modules, with pipes to and from it."""
    search = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | SETTINGS | {"PYTHONPATH": os.pathsep.join(filter(None, search))},
        **system.detached,  # so that a closed terminal leaves it to finish its work
    )


class WriterLink:
    def __init__(self) -> None:
        self._process = module_process("sephil.storage.writer")

    def send(self, *message: Any) -> None:
        """Returns once the writer has put it on the disk."""
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
        answer = self._process.stdout.readline().decode(errors="replace")
        if answer != "\n":
            number = re.search(r"errno = (\d+)|\[Errno (\d+)\]", answer)
            cause = os.strerror(int(number[1] or number[2])) if number else answer.strip(".\n")
            raise RunError(cause or "the writer process died")

    def close(self) -> None:
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(10)
        self.kill()
        self._process.stdout.close()

    def kill(self) -> None:
        self._process.kill()
