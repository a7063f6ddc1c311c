"""Linux and macOS."""

import codecs
import errno
import os
import re
import select
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, BinaryIO, ClassVar

from sephil.intake.system.signals import on_signals

DESKTOP_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
FAR_BYTE = 1 << 43  # beyond the end of any recording
NICENESS = 5
KEY = re.compile(r"\x1b[\[O][0-9;]*[A-Za-z~]|.", re.DOTALL)
ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left", "H": "home", "F": "end"}
NAMES = {
    **{f"\x1b{lead}{letter}": name for lead in "[O" for letter, name in ARROWS.items()},
    "\x1b[1~": "home",
    "\x1b[4~": "end",
}
HUNG_UP_S = 0.02


class Posix:
    # For a child process that is to outlive a closed terminal.
    detached: ClassVar[dict[str, Any]] = {"start_new_session": True}
    has_braille = True  # in the terminal's font, where it serves to draw lines
    reuses_ports = True  # a server may take over a port that was closed a moment ago
    has_desktop = sys.platform == "darwin" or any(map(os.environ.get, DESKTOP_VARIABLES))

    def ending_on_request(self, end: Callable[[], None]) -> AbstractContextManager[None]:
        """Ctrl-C, `kill` and a closed terminal call `end` instead of ending the process."""
        return on_signals(end, "SIGINT", "SIGTERM", "SIGHUP")

    def give_way(self) -> None:
        """Let other processes have the processor first."""
        os.nice(NICENESS)

    def port_errno(self, error: Exception) -> int | None:
        """Why pyserial could not open a port."""
        number = getattr(error, "errno", None)
        return errno.EBUSY if number == errno.EAGAIN else number

    def mark_as_written(self, file: BinaryIO) -> None:
        """Until this process ends, or closes any handle of that file."""
        import fcntl

        with suppress(OSError):  # some file systems have no locks
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, FAR_BYTE)

    def is_marked_as_written(self, file: BinaryIO) -> bool:
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, FAR_BYTE)
        except OSError as error:
            return error.errno in (errno.EACCES, errno.EAGAIN)
        return False

    @contextmanager
    def screen_modes(self) -> Iterator[None]:
        """A terminal needs none to obey escape sequences."""
        yield

    @contextmanager
    def keyboard(self) -> Iterator[Callable[[float], list[str]]]:
        """Gives a function that returns with the first keys, or after so many seconds."""
        import termios
        import tty

        decoder = codecs.getincrementaldecoder("utf-8")("ignore")

        def read(timeout_s: float) -> list[str]:
            if not select.select([0], [], [], timeout_s)[0]:
                return []
            if not (typed := os.read(0, 4096)):
                time.sleep(HUNG_UP_S)
            return [NAMES.get(key, key) for key in KEY.findall(decoder.decode(typed))]

        modes = termios.tcgetattr(0)
        tty.setcbreak(0)
        try:
            yield read
        finally:
            # A shell that has already taken the terminal back has set its own modes.
            with suppress(termios.error):
                if not _is_in_background():
                    termios.tcsetattr(0, termios.TCSANOW, modes)


def _is_in_background() -> bool:
    try:
        return os.tcgetpgrp(0) != os.getpgrp()
    except OSError:  # it is not the terminal that controls this process
        return False
