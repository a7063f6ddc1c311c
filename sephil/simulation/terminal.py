"""A pseudo-terminal that stands in for a device's serial port."""

import contextlib
import os
import select
import time
from pathlib import Path

from sephil.core.errors import InputError

POLL_S = 0.005


class PseudoTerminal:
    """`link` keeps leading to the port when it is plugged in again under another number."""

    def __init__(self, link: Path) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("Simulated serial ports need Linux or macOS. Use --lsl.")
        import tty

        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.name, self._link = os.ttyname(slave), link
        os.close(slave)
        os.set_blocking(self._master, False)
        link.symlink_to(self.name)

    @property
    def connected(self) -> bool:
        poll = select.poll()
        poll.register(self._master, select.POLLHUP)
        return not poll.poll(0)

    def read(self, wait_s: float = 0) -> bytes:
        """Returns with the first bytes, or after the wait."""
        if self.connected:
            select.select([self._master], [], [], wait_s)
        else:
            time.sleep(wait_s)
        with contextlib.suppress(OSError):
            return os.read(self._master, 4096)
        return b""

    def write(self, data: bytes, wait_s: float) -> None:
        """What does not fit in time is lost, as from a board's full buffer."""
        with contextlib.suppress(OSError):
            while data and self.connected and select.select([], [self._master], [], wait_s)[1]:
                data = data[os.write(self._master, data) :]

    def drain(self, wait_s: float) -> None:
        """Wait until the reader has taken what was written, which closing would discard."""
        deadline = time.monotonic() + wait_s
        while self.connected and self._has_unread() and time.monotonic() < deadline:
            time.sleep(POLL_S)

    def _has_unread(self) -> bool:
        slave = os.open(self.name, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            return bool(select.select([slave], [], [], 0)[0])
        finally:
            os.close(slave)

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        os.close(self._master)
