"""Signals that end or suspend a run, where the system has them."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

SETTLE_S = 0.5  # for the other threads to end a pulse, and to get the log onto the disk


@contextmanager
def on_signals(action: Callable[[], None] | signal.Handlers, *names: str) -> Iterator[None]:
    handler = action if isinstance(action, signal.Handlers) else lambda *_: action()
    with ExitStack() as stack:
        for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


class Suspension:
    """Ctrl-Z. It calls `halt` at once, but stops the process only when `carry_out` is called.

    A stop that cannot be caught is treated alike, as soon as the process goes on.
    """

    def __init__(
        self, halt: Callable[[], None] = lambda: None, back: Callable[[], None] = lambda: None
    ) -> None:
        self._halt = halt
        self._back = back
        self.is_due = self._is_to_stop = False
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(on_signals(lambda: self._signalled(True), "SIGTSTP"))
        self._stack.enter_context(on_signals(lambda: self._signalled(False), "SIGCONT"))
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def carry_out(self) -> None:
        time.sleep(SETTLE_S * self._is_to_stop)
        if self._is_to_stop:
            with on_signals(signal.SIG_DFL, "SIGTSTP", "SIGCONT"):
                signal.raise_signal(signal.SIGTSTP)
        self.is_due = False
        self._back()

    def _signalled(self, is_to_stop: bool) -> None:
        was_due = self.is_due
        self.is_due = True
        self._is_to_stop = is_to_stop
        if not was_due:
            self._halt()
