import compileall
import ctypes
import fcntl
import os
import socket
import struct
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["OPENBLAS_NUM_THREADS"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
SHARED = Path(__file__).parents[2] / "shared" / "data"


def pytest_configure(config):
    """Before any LSL call: loopback only, and a network of our own where the system allows it."""
    from sephil.drivers.lsl.library import QUIET, THIS_MACHINE

    isolate_network()
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    path = Path(folder.name, "lsl_api.cfg")
    lab = f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = sephil-test-{os.getpid()}\n"
    path.write_text(THIS_MACHINE + lab + QUIET)
    os.environ["LSLAPICFG"] = str(path)


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Compile before the workers start.

    Processes that compile at once may round differently, and tests compare them bit for bit.
    """
    from sephil.core.settings import Settings
    from sephil.runner.warmup import warm_up

    if getattr(session.config.option, "numprocesses", None):
        warm_up(Settings(nerve="tibial"))
        compileall.compile_dir(Path(__file__).parents[1] / "sephil", quiet=1)  # for subprocesses


def isolate_network():
    """What `unshare -n` and `ip link set lo up` do."""
    clone_newnet, set_flags, up = 0x40000000, 0x8914, 1
    if sys.platform == "linux" and ctypes.CDLL(None).unshare(clone_newnet) == 0:
        with socket.socket() as any_socket:
            fcntl.ioctl(any_socket, set_flags, struct.pack("16sH22x", b"lo", up))


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the public recordings are not here")
    return SHARED


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs a command in this process."""
    from sephil.ui.cli import main
    from tests.helpers import Outcome

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["sephil", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code, *capsys.readouterr())

    return run
