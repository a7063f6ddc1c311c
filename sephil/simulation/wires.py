"""The simulated amplifier on the wire: an LSL outlet, or a serial port in any protocol."""

import contextlib
import os
import select
import shlex
import time
import uuid
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.records import Stream
from sephil.drivers.lsl import library
from sephil.drivers.lsl.outlets import outlet
from sephil.drivers.serial import chords, decoder, frames, spikerbox

POLL_S = 0.005

ENCODERS = {
    "sephil": frames.encode,
    "spikerbox": spikerbox.encode,
    "chords": chords.encode,
    "text": decoder.encode_lines,
}
TRIGGERS = ("levels", "brainamp", "markers")
BRAINAMP_REST = 254
OPENING_S = 0.3  # pyserial wipes its input while it opens the port
WRITE_WAIT_S = 0.5
SERIAL_DRAIN_S = 3.0  # at most
LSL_DRAIN_S = 0.2  # an outlet sends from a thread of its own, and does not say when it is done


class PseudoTerminal:
    """`link` keeps leading to the port when it is plugged in again under another number."""

    def __init__(self, link: Path) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("Simulated serial ports need Linux or macOS. Use --lsl.")
        import tty

        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.name = os.ttyname(slave)
        self._link = link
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


class Wire(Protocol):
    def plug(self, stream: Stream) -> str:
        """Returns the options with which `sephil run` reads it."""

    def drain(self) -> None:
        """Let what has been sent arrive."""

    def unplug(self) -> None: ...

    def has_reader(self) -> bool: ...

    def send(self, samples: NDArray[Any], first: int, stamps_s: NDArray[Any]) -> None:
        """`first` counts from the rig's first sample, and so do the stamps."""

    def garble(self) -> None: ...


class LslWire:
    """`triggers` go as line levels, as BrainAmp's changes amid -1, or in a marker stream."""

    def __init__(self, name: str, triggers: str, network: bool) -> None:
        require_choice("kind of triggers", triggers, TRIGGERS)
        self._pylsl = library.load(network)
        self._name = name
        self._triggers = triggers
        self._id = f"sephil-simulator-{uuid.uuid4().hex[:8]}"
        self._outlets: list[Any] = []
        self._zero_s: float | None = None
        self._code = 0

    def plug(self, stream: Stream) -> str:
        channels = [
            {
                "label": channel.label,
                "type": "EEG",
                "unit": "microvolts",
                "scaling_factor": repr(channel.uv_per_count),
            }
            for channel in stream.channels[:-1]
        ]
        if self._triggers == "markers":
            name = f"{self._name}-Markers"
            own = f"{self._id}-markers"
            self._outlets.append(
                outlet(self._pylsl, name, "Markers", "string", [{}], source_id=own)
            )
        elif self._triggers == "brainamp":
            channels.append({"label": "triggerStream", "type": "EEG", "unit": "code"})
        else:
            channels.append({"label": "TRIG", "type": "Trigger"})
        self._outlets.append(
            outlet(
                self._pylsl,
                self._name,
                "EEG",
                "int16",
                channels,
                rate_hz=stream.rate_hz,
                source_id=self._id,
            )
        )
        return f"--source {shlex.quote(f'lsl:{self._name}')}"

    def drain(self) -> None:
        time.sleep(LSL_DRAIN_S)

    def unplug(self) -> None:
        self._outlets.clear()

    def has_reader(self) -> bool:
        return bool(self._outlets[-1].have_consumers())

    def send(self, samples: NDArray[Any], first: int, stamps_s: NDArray[Any]) -> None:
        self._zero_s = self._zero_s or self._pylsl.local_clock() - stamps_s[-1]
        codes = samples[:, -1]
        changed = np.diff(codes, prepend=self._code) != 0
        self._code = codes[-1]
        if self._triggers == "markers":
            for at in np.flatnonzero(changed & (codes > 0)):
                self._outlets[0].push_sample([str(codes[at])], self._zero_s + stamps_s[at])
            samples = samples[:, :-1]
        elif self._triggers == "brainamp":
            samples = np.column_stack(
                [samples[:, :-1], np.where(changed, codes ^ BRAINAMP_REST, -1)]
            )
        self._outlets[-1].push_chunk(np.ascontiguousarray(samples), self._zero_s + stamps_s[-1])

    def garble(self) -> None:
        """LSL's bytes cannot be spoilt, but old senders make up an empty marker."""
        if self._triggers == "markers":
            self._outlets[0].push_sample([""])


class SerialWire:
    def __init__(self, protocol: str, link: Path) -> None:
        require_choice("protocol", protocol, ENCODERS)
        self._protocol = protocol
        self._link = link
        self._port: PseudoTerminal | None = None
        self._opened_s: float | None = None
        self._marked_s: dict[int, float] = {}  # for each input of a SpikerBox

    def plug(self, stream: Stream) -> str:
        require_range("The number of channels on a serial port", len(stream.channels), 2, 65)
        self._stream = stream
        self._port = PseudoTerminal(self._link)
        self._described_s = -np.inf
        options = f"--source serial:{self._port.name} --protocol {self._protocol}"
        if self._protocol == "sephil":
            return options
        count = len(stream.channels) - (self._protocol == "spikerbox")
        options += f" --channels {count} --rate {stream.rate_hz:g}"
        options += f" --uv-per-count {stream.channels[0].uv_per_count}"
        return options if self._protocol == "spikerbox" else f"{options} --trigger {count}"

    def drain(self) -> None:
        assert self._port
        self._port.drain(SERIAL_DRAIN_S)

    def unplug(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def has_reader(self) -> bool:
        if not (self._port and self._port.connected):
            self._opened_s = None
            return False
        self._opened_s = self._opened_s or time.monotonic()
        return time.monotonic() - self._opened_s > OPENING_S

    def send(self, samples: NDArray[Any], first: int, stamps_s: NDArray[Any]) -> None:
        assert self._port
        self._port.read()
        if self._protocol == "spikerbox":
            samples = self._held_off(samples, stamps_s)
        data = ENCODERS[self._protocol](samples, first)
        if self._protocol == "sephil" and stamps_s[0] - self._described_s >= 1:
            data = frames.encode_info(self._stream) + data
            self._described_s = stamps_s[0]
        self._port.write(data, WRITE_WAIT_S)

    def _held_off(self, samples: NDArray[Any], stamps_s: NDArray[Any]) -> NDArray[Any]:
        marked = samples.copy()
        for at in np.flatnonzero(samples[:, -1]):
            if stamps_s[at] - self._marked_s.get(samples[at, -1], -1) < spikerbox.HOLDOFF_S:
                marked[at, -1] = 0
            else:
                self._marked_s[samples[at, -1]] = stamps_s[at]
        return marked

    def garble(self) -> None:
        assert self._port
        self._port.write(np.random.default_rng(0).bytes(333), WRITE_WAIT_S)
