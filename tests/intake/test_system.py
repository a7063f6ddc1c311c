"""What differs on Windows, against stand-ins that behave as its documents say."""

import errno
import fcntl
import io
import signal
import sys
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
import serial
from rich.console import Console

import sephil
from sephil.drivers.serial import port
from sephil.intake import system
from sephil.intake.system import windows
from sephil.intake.system.posix import Posix
from sephil.intake.system.signals import Suspension
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder
from sephil.ui.display import screen
from sephil.ui.display.canvas import Canvas
from tests.helpers import EXAMPLE, ROOT, eventually, recorded_samples


class Kernel32:
    def __init__(self):
        self.modes, self.handlers = {-10: 0x1F7, -11: 0x3}, []  # those of a new console
        self.prints_escapes, self.column = False, 0

    def GetStdHandle(self, which):
        return -which

    def GetConsoleMode(self, handle, mode):
        mode.contents.value = self.modes[-handle.value]
        return True

    def SetConsoleMode(self, handle, mode):
        self.modes[-handle.value] = mode

    def GetConsoleScreenBufferInfo(self, handle, info):
        info[4] = self.column
        self.column += 4 * (self.prints_escapes or not self.modes[-11] & 4)

    def SetConsoleCtrlHandler(self, handler, add):
        self.handlers.append(handler)


class Msvcrt:
    """The second half of a key waits in the one place for a key that is put back."""

    def __init__(self, *keys):
        self.keys, self.put_back = list(keys), ""

    def kbhit(self):
        return bool(self.keys)

    def getwch(self):
        key = self.put_back or self.keys.pop(0)
        self.put_back = key[1:]
        return key[0]

    def ungetwch(self, key):
        if self.put_back:
            raise OSError
        self.put_back = key


@pytest.fixture
def on_windows():
    made = windows.Windows()
    made.kernel32 = Kernel32()
    return made


def test_both_systems_have_the_same_members_and_nothing_else_asks_which_it_is():
    assert {name for name in vars(Posix) if name[0] != "_"} <= vars(windows.Windows).keys()
    asking = [
        path
        for path in (ROOT / "sephil").rglob("*.py")
        if any(word in path.read_text("utf-8") for word in ("sys.platform", "os.name", "termios."))
    ]
    assert {path.parent.name for path in asking if path.name != "port.py"} == {"system"}


def test_a_plain_console_gets_escape_sequences_and_cannot_be_frozen_by_a_click(on_windows):
    before = dict(on_windows.kernel32.modes)
    with on_windows.screen_modes():
        assert on_windows.kernel32.modes == {-10: 0x1B7, -11: 0x7}
    assert on_windows.kernel32.modes == before
    on_windows.kernel32.prints_escapes = True
    with on_windows.screen_modes():
        assert on_windows.kernel32.modes[-11] == 0x3


def test_a_console_without_a_second_screen_is_drawn_on_all_the_same(monkeypatch):
    written, canvas = io.StringIO(), Canvas(20, 3)
    canvas.write(canvas.box, 1, "an alarm ⠉⣀⡇⠂◂")
    monkeypatch.setattr(system.system, "has_braille", False)
    old = Console(file=written, force_terminal=True, legacy_windows=True, width=21, height=3)
    monkeypatch.setattr(screen, "Console", lambda **_: old)
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    with screen.Terminal(Suspension()) as taken:
        taken.show(canvas)
    assert "1049" not in written.getvalue()
    assert written.getvalue().partition("\x1b[H")[2].splitlines()[1].strip() == "an alarm ▀▄█·<"


def test_windows_keys_have_the_same_names(on_windows):
    on_windows.msvcrt = Msvcrt("p", "\xe0H", "\0K", "\0;", "à", "H")
    with on_windows.keyboard() as read:
        assert read(1) == ["p", "up", "left", "unknown", "à", "H"]
        assert read(0) == []


def test_a_closed_window_waits_for_the_run_to_end_and_ctrl_break_ends_it(on_windows, monkeypatch):
    happened = []
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.setattr(windows.time, "sleep", happened.append)
    with on_windows.ending_on_request(lambda: happened.append("end")):
        (handler,) = on_windows.kernel32.handlers
        assert not handler(1)  # Ctrl-Break is left to Python's own handler
        signal.raise_signal(signal.SIGBREAK)
        assert handler(2) and happened == ["end", "end", pytest.approx(4.5, abs=0.4)]
    assert not handler(2)


@pytest.mark.parametrize(
    ("cause", "advice"),
    [
        (PermissionError(errno.EACCES, "Zugriff verweigert", None, 5), "another program"),
        (FileNotFoundError(errno.ENOENT, "Datei nicht gefunden", None, 2), "does not exist"),
    ],
)
def test_a_windows_port_gets_the_same_advice(on_windows, monkeypatch, cause, advice):
    def refuse(*_, **__):
        raise serial.SerialException(f"could not open port 'COM3': {cause!r}")

    monkeypatch.setattr(port, "system", on_windows)
    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(sephil.InputError, match=advice):
        port.open_port("COM3", 9600, 1)


def test_a_pulse_is_not_made_late_by_a_coarse_wait(monkeypatch):
    clock = [0.0]

    class Coarse(threading.Event):
        def wait(self, seconds):
            clock[0] += max(seconds, 0) + 0.0156

    monkeypatch.setattr(system, "now_s", lambda: clock[0])
    monkeypatch.setattr(system.time, "sleep", lambda seconds: clock.insert(0, clock[0] + seconds))
    assert system.wait_until(0.196, Coarse()) and clock[0] == pytest.approx(0.196)


def test_a_reader_takes_no_lock_on_a_live_recording(monkeypatch):
    pipeline = sephil.Pipeline(
        sephil.Stream(5000, (sephil.Channel("a"),), has_markers=True),
        sephil.Settings(nerve="tibial"),
    )
    writer = Recorder(Path("a.h5"), print)
    writer.start(Header(pipeline.stream, pipeline.settings, pipeline.traces, ["a"]))
    with open("a.h5", "rb") as other:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)  # so that any attempt to lock it fails
        with sephil.open("a.h5") as recording:
            writer.add_chunk(sephil.Chunk(np.ones((100, 1))))
            eventually(lambda: recording.refresh() or recording.samples == 100)
    writer.close()
    assert recorded_samples("a.h5") == 100


def test_a_closed_recording_can_be_open_in_h5py_too():
    with sephil.open(EXAMPLE) as recording, h5py.File(EXAMPLE) as file, sephil.open(EXAMPLE):
        assert len(file["raw"]) == recording.samples
