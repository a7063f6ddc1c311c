"""The whole terminal, taken over: frames out, keys in, and nothing else on it meanwhile."""

import codecs
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from rich.console import Console

from sephil.ui.display.canvas import Canvas

KEY = re.compile(r"\x1b[\[O][0-9;]*[A-Za-z~]|\xe0.|.", re.DOTALL)
ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left", "H": "home", "F": "end"}
NAMES = {
    **{f"\x1b{lead}{letter}": name for lead in "[O" for letter, name in ARROWS.items()},
    **{f"\xe0{letter}": name for letter, name in zip("HPMKGO", ARROWS.values())},  # Windows
    "\x1b[1~": "home",
    "\x1b[4~": "end",
    "\x1b": "escape",
    "\r": "enter",
    "\n": "enter",
    "\x7f": "backspace",
    "\b": "backspace",
}


class Terminal:
    def __init__(self, console: Console, read: Callable[[float], str]) -> None:
        self._console, self._read = console, read
        self._shown: Canvas | None = None

    @property
    def size(self) -> tuple[int, int]:
        return self._console.size

    def show(self, canvas: Canvas) -> None:
        if not self._shown or vars(self._shown) != vars(canvas):
            self._console.update_screen(canvas)
            self._shown = canvas

    def bell(self) -> None:
        self._console.bell()

    def keys(self, timeout_s: float) -> list[str]:
        """Returns with the first key, or after the timeout."""
        typed = self._read(timeout_s)
        found = KEY.findall(typed) if sys.platform == "win32" or "\xe0" not in typed else typed
        return [NAMES.get(key, key) for key in found]


def is_terminal() -> bool:
    return sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def terminal() -> Iterator[Terminal]:
    console = Console(force_terminal=True)
    with _held_back_stderr(), _keyboard() as read, console.screen():
        yield Terminal(console, read)


@contextmanager
def _held_back_stderr() -> Iterator[None]:
    """liblsl logs from C, and would tear the display."""
    with tempfile.TemporaryFile() as held:
        original = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            held.seek(max(held.tell() - 2000, 0))
            with suppress(OSError):
                os.write(2, held.read())


@contextmanager
def _keyboard() -> Iterator[Callable[[float], str]]:
    def nothing(timeout_s: float) -> str:
        time.sleep(timeout_s)
        return ""

    if not sys.stdin.isatty():
        yield nothing
    elif sys.platform == "win32":
        import msvcrt

        def poll(timeout_s: float) -> str:
            typed = ""
            while msvcrt.kbhit():
                typed += msvcrt.getwch()
            return typed or nothing(timeout_s)

        yield poll
    else:
        import select
        import termios
        import tty

        decoder = codecs.getincrementaldecoder("utf-8")("ignore")

        def read(timeout_s: float) -> str:
            ready = select.select([0], [], [], timeout_s)[0]
            return decoder.decode(os.read(0, 4096)) or nothing(0.02) if ready else ""

        with ExitStack() as stack:
            stack.callback(termios.tcsetattr, 0, termios.TCSANOW, termios.tcgetattr(0))
            tty.setcbreak(0)
            yield read
