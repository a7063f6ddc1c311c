"""Windows."""

import ctypes
import errno
import importlib
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from typing import Any, BinaryIO, ClassVar

from sephil.intake.system.signals import on_signals

NEW_PROCESS_GROUP = 0x200
NO_WINDOW = 0x8000000
CONSOLE_IN = -10
CONSOLE_OUT = -11
ESCAPE_SEQUENCES = 0x4
QUICK_EDIT = 0x40
EXTENDED_FLAGS = 0x80
PLAIN_STYLE = "\x1b[0m"
SCREEN_INFO_BYTES = 22
CURSOR = slice(4, 8)
# The window is closed; and log-off and shutdown, of which only a service is told. They kill any
# other run, whose recording is then as safe as after a crash.
CLOSE_EVENTS = (2, 5, 6)
CLOSING_S = 4.5  # of the five that Windows allows
FAR_BYTE = 1 << 43  # 8 TB, which common file systems can still address
TWO_PART_KEYS = "\0\xe0"
NAMES = {"H": "up", "P": "down", "M": "right", "K": "left", "G": "home", "O": "end"}
POLL_S = 0.02
# pyserial gives only the error's text, and a port that is in use refuses access.
PORT_ERRORS = {"FileNotFoundError": errno.ENOENT, "PermissionError": errno.EBUSY}
THIS_PROCESS = -1
BELOW_NORMAL_PRIORITY = 0x4000


class Windows:
    """It has the members of `Posix`, which describes them."""

    detached: ClassVar[dict[str, Any]] = {"creationflags": NEW_PROCESS_GROUP | NO_WINDOW}

    # The classic console has no second font to fall back on. Newer terminals name themselves.
    has_braille = "WT_SESSION" in os.environ or "TERM_PROGRAM" in os.environ
    reuses_ports = False  # here that would let two servers share one
    has_desktop = True

    def __init__(self) -> None:
        self._end: Callable[[], None] | None = None
        self._handler: Any = None

    @cached_property
    def kernel32(self) -> Any:
        library = ctypes.WinDLL("kernel32")  # type: ignore[attr-defined]
        library.GetStdHandle.restype = ctypes.c_void_p
        return library

    @cached_property
    def msvcrt(self) -> Any:
        return importlib.import_module("msvcrt")

    @contextmanager
    def ending_on_request(self, end: Callable[[], None]) -> Iterator[None]:
        if not self._handler:  # it stays, since removing it would wait for a call in progress
            self._handler = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint)(self._on_console_event)
        # Python's own handlers are older, so this one is asked first.
        with on_signals(end, "SIGINT", "SIGTERM", "SIGBREAK"):
            self.kernel32.SetConsoleCtrlHandler(self._handler, True)
            self._end = end
            try:
                yield
            finally:
                self._end = None

    def give_way(self) -> None:
        self.kernel32.SetPriorityClass(ctypes.c_void_p(THIS_PROCESS), BELOW_NORMAL_PRIORITY)

    def port_errno(self, error: Exception) -> int | None:
        return next((number for name, number in PORT_ERRORS.items() if name in str(error)), None)

    def mark_as_written(self, file: BinaryIO) -> None:
        """HDF5 locks a whole file to read it, which here makes every write to it fail.

        While one byte far beyond the end is locked, it is that reader who is refused.
        """
        with suppress(OSError):
            file.seek(FAR_BYTE)
            self.msvcrt.locking(file.fileno(), self.msvcrt.LK_NBLCK, 1)

    def is_marked_as_written(self, file: BinaryIO) -> bool:
        try:
            file.seek(FAR_BYTE)
            self.msvcrt.locking(file.fileno(), self.msvcrt.LK_NBLCK, 1)
        except OSError as error:
            return error.errno == errno.EACCES
        self.msvcrt.locking(file.fileno(), self.msvcrt.LK_UNLCK, 1)
        return False

    @contextmanager
    def screen_modes(self) -> Iterator[None]:
        """In quick-edit mode, a click would freeze the display on whatever it last showed."""
        with ExitStack() as stack:
            stack.enter_context(self._mode(CONSOLE_IN, EXTENDED_FLAGS, off=QUICK_EDIT))
            with self._mode(CONSOLE_OUT, ESCAPE_SEQUENCES):
                obeys = self._obeys_escapes()
            if obeys:  # else rich draws through the console's own functions
                stack.enter_context(self._mode(CONSOLE_OUT, ESCAPE_SEQUENCES))
            yield

    @contextmanager
    def keyboard(self) -> Iterator[Callable[[float], list[str]]]:
        def read(timeout_s: float) -> list[str]:
            for _ in range(round(timeout_s / POLL_S)):
                if self.msvcrt.kbhit():
                    break
                time.sleep(POLL_S)
            return list(self._typed())

        yield read

    def _handle(self, which: int) -> ctypes.c_void_p:
        return ctypes.c_void_p(self.kernel32.GetStdHandle(which))

    @contextmanager
    def _mode(self, which: int, on: int, off: int = 0) -> Iterator[None]:
        handle = self._handle(which)
        mode = ctypes.c_uint()
        with ExitStack() as stack:
            if self.kernel32.GetConsoleMode(handle, ctypes.pointer(mode)):
                self.kernel32.SetConsoleMode(handle, mode.value & ~off | on)
                stack.callback(self.kernel32.SetConsoleMode, handle, mode.value)
            yield

    def _obeys_escapes(self) -> bool:
        """Some consoles accept the mode, and then print the sequences as text."""
        before, after = (ctypes.create_string_buffer(SCREEN_INFO_BYTES) for _ in range(2))
        self.kernel32.GetConsoleScreenBufferInfo(self._handle(CONSOLE_OUT), before)
        print(PLAIN_STYLE, end="", flush=True)
        self.kernel32.GetConsoleScreenBufferInfo(self._handle(CONSOLE_OUT), after)
        return before.raw[CURSOR] == after.raw[CURSOR]

    def _typed(self) -> Iterator[str]:
        while self.msvcrt.kbhit():
            key = self.msvcrt.getwch()
            if key in TWO_PART_KEYS and self._has_second_half():
                key = NAMES.get(self.msvcrt.getwch(), "unknown")
            yield key

    def _has_second_half(self) -> bool:
        """An arrow begins as the letter à does, but then leaves no room to put a key back."""
        try:
            self.msvcrt.ungetwch(" ")
        except OSError:
            return True
        self.msvcrt.getwch()
        return False

    def _on_console_event(self, event: int) -> bool:
        """Windows kills the process as soon as this returns, so it waits for the run to end."""
        if event not in CLOSE_EVENTS or not self._end:
            return False
        self._end()
        time.sleep(CLOSING_S)
        return True
