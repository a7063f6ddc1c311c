"""The whole terminal, taken over: frames out, keys in, and nothing else on it meanwhile."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from rich.console import Console
from rich.control import Control

from sephil.intake.system import system
from sephil.intake.system.signals import Suspension
from sephil.ui.display.canvas import Canvas

NAMES = {"\x1b": "escape", "\r": "enter", "\n": "enter", "\x7f": "backspace", "\b": "backspace"}


class Terminal:
    """It is given back as it was found at the end, and for as long as a suspension lasts."""

    def __init__(self, suspension: Suspension) -> None:
        self._suspension = suspension

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(_held_back_stderr())
            self._read = stack.enter_context(system.keyboard()) if sys.stdin.isatty() else None
            stack.enter_context(system.screen_modes())
            self._console = Console(force_terminal=True)
            stack.enter_context(self._console.screen())
            if not self._console.is_alt_screen:  # an old Windows console has only one
                self._console.line(self._console.height)
                stack.callback(self._console.line)
            self._shown: Canvas | None = None
            self._taken = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):  # the window may be gone
            self._taken.close()

    @property
    def size(self) -> tuple[int, int]:
        return self._console.size

    def show(self, canvas: Canvas) -> None:
        if not self._shown or vars(self._shown) != vars(canvas):
            self._console.print(Control.home(), canvas, end="", crop=False)
            self._shown = canvas

    def bell(self) -> None:
        print("\a", end="", flush=True)  # rich rings none on an old Windows console

    def keys(self, timeout_s: float) -> list[str]:
        """Returns with the first key, or after the timeout."""
        if self._suspension.is_due:
            self.__exit__()
            self._suspension.carry_out()
            self.__enter__()
        elif self._read:
            return [NAMES.get(key, key) for key in self._read(timeout_s)]
        else:
            time.sleep(timeout_s)
        return []


def is_terminal() -> bool:
    return sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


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
