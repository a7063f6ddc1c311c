"""All that differs between Windows and the others. `system` is the one that sephil runs on."""

import sys
import threading
import time

from sephil.intake.system.posix import Posix
from sephil.intake.system.windows import Windows

COARSE_S = 0.02  # Windows ends a wait for an event, but not a sleep, up to 15.6 ms late

system: Posix | Windows = Windows() if sys.platform == "win32" else Posix()
now_s = time.perf_counter  # on Windows before Python 3.13, `monotonic` has such steps too


def wait_until(due_s: float, ended: threading.Event) -> bool:
    """False if `ended` was set before the time came."""
    if not ended.wait(due_s - COARSE_S - now_s()):
        time.sleep(max(due_s - now_s(), 0))
    return not ended.is_set()
