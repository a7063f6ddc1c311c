"""Take chunks and records without ever waiting, and get them onto the disk within 0.2 s.

When the disk fails, what is not committed stays in memory and goes to a new file, NAME.part2.h5.
"""

import contextlib
import os
import pickle
import re
import shutil
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sephil.core.errors import InputError, RunError
from sephil.core.records import Action, Chunk
from sephil.intake.system import system
from sephil.results.records import Baseline, Reading, Record
from sephil.storage.files import require_new
from sephil.storage.layout import Header
from sephil.storage.parts import new_part_path
from sephil.storage.rows import Tabulator

SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "HDF5_USE_FILE_LOCKING": "FALSE"}

COMMIT_S = 0.2
LEAST_COMMIT_S = 0.1  # after which a new reading does not wait, since a view may be following
RETRY_S = 3.0
SLOW_S = 3.0
LAST_WAIT_S = 30.0
BATCH_BYTES = 4_000_000
MOST_BYTES = 150_000_000
LEAST_FREE_BYTES = 20_000_000  # to start a further part
WARN_HOURS = 1.0


def module_process(module: str, *arguments: str) -> subprocess.Popen[bytes]:
    """One of this sephil's own modules, with pipes to and from it."""
    search = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | SETTINGS | {"PYTHONPATH": os.pathsep.join(filter(None, search))},
        **system.detached,  # so that a closed terminal leaves it to finish its work
    )


class WriterLink:
    def __init__(self) -> None:
        self._process = module_process("sephil.storage.writer")

    def send(self, *message: Any) -> None:
        """Returns once the writer has put it on the disk."""
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
        answer = self._process.stdout.readline().decode(errors="replace")
        if answer != "\n":
            number = re.search(r"errno = (\d+)|\[Errno (\d+)\]", answer)
            cause = os.strerror(int(number[1] or number[2])) if number else answer.strip(".\n")
            raise RunError(cause or "the writer process died")

    def close(self) -> None:
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(10)
        self.kill()
        self._process.stdout.close()

    def kill(self) -> None:
        self._process.kill()


class Item(NamedTuple):
    start: int
    content: list[Chunk] | list[Record]
    size: int


class Recorder:
    """`report` is told of faults and warnings, from any thread."""

    def __init__(self, path: Path, report: Callable[[Action], None]) -> None:
        require_new(path)
        self.paths = [path]
        self.failed = False
        self._report = report
        self._link = WriterLink()
        self._items: deque[Item] = deque()
        self._changed = threading.Condition()
        self._samples = self._bytes = 0
        self._readings: dict[int, Reading] = {}
        self._baselines: dict[int, Baseline] = {}
        self._ending = self._broken = self._slow = self._warned = False
        self._busy_since: float | None = None
        self._is_urgent = False
        self._committed_s = 0.0
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)

    @property
    def written(self) -> list[Path]:
        return [path for path in self.paths if path.exists()]

    @property
    def trouble(self) -> str:
        if self._broken:
            return "NOT RECORDING: the disk is full or has failed"
        return "DISK SLOW" if self._slow else ""

    def start(self, header: Header, may_wait: bool = False) -> None:
        """If it `may_wait`, a disk that fails is a fault as it would be later, and no error."""
        self._header = header
        self._rows = Tabulator(header, 0)
        try:
            self._link.send(self.paths[0], self._rows.tables, header.attributes())
        except RunError as error:
            if not may_wait:
                raise InputError(
                    f"Cannot write {self.paths[0]}: {error}. Choose another place with --out."
                ) from None
            self._break(error)
        self._check_space()
        self._thread.start()

    def add_chunk(self, chunk: Chunk) -> None:
        self._put(Item(self._samples, [chunk], chunk.samples.nbytes + 300))
        self._samples += len(chunk.samples)
        busy_since = self._busy_since
        if busy_since and time.monotonic() - busy_since > SLOW_S and not self._slow:
            self._slow = True
            self._report(Action("fault", "the disk is not keeping up; samples wait in memory"))

    def add_records(self, records: list[Record]) -> None:
        if records:
            size = sum(
                r.estimate.error_uv.nbytes * 4 if isinstance(r, Reading) else 200 for r in records
            )
            is_due = time.monotonic() - self._committed_s > LEAST_COMMIT_S
            has_reading = any(isinstance(record, Reading) for record in records)
            self._put(Item(-1, records, size), is_urgent=is_due and has_reading)

    def wait_for_room(self, timeout_s: float | None) -> bool:
        """For a source that can wait."""
        with self._changed:
            return self._changed.wait_for(
                lambda: self._bytes < 2 * BATCH_BYTES or self._broken, timeout_s
            )

    def close(self) -> None:
        with self._changed:
            self._ending = True
            self._changed.notify_all()
        if self._thread.ident:
            self._thread.join(LAST_WAIT_S)
        if self._thread.is_alive():
            self.failed = True
            self._link.kill()
        else:
            self._link.close()

    def _put(self, item: Item, is_urgent: bool = False) -> None:
        with self._changed:
            self._items.append(item)
            self._bytes += item.size
            while self._bytes > MOST_BYTES:
                self._bytes -= self._items.popleft().size
            self._is_urgent |= is_urgent or self._bytes > BATCH_BYTES
            if self._is_urgent:
                self._changed.notify_all()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._ending or (self._is_urgent and not self._broken),
                    min(RETRY_S * len(self.paths), 60) if self._broken else COMMIT_S,
                )
                batch = []
                size = 0
                ending = self._ending
                while self._items and size < 2 * BATCH_BYTES:
                    batch.append(self._items.popleft())
                    size += batch[-1].size
                self._bytes -= size
                self._is_urgent = self._bytes > BATCH_BYTES
                self._committed_s = time.monotonic()
                last = ending and not self._items
                self._changed.notify_all()
            was_broken = self._broken
            if not self._commit(batch, last):
                if ending and was_broken:
                    return
                with self._changed:
                    if self._bytes + size < MOST_BYTES - BATCH_BYTES:  # else the oldest give way
                        self._items.extendleft(reversed(batch))
                        self._bytes += size
            elif last:
                return

    def _commit(self, batch: list[Item], last: bool) -> bool:
        start = next((item.start for item in batch if item.start >= 0), self._rows.end)
        content: list[Chunk | Record] = [each for item in batch for each in item.content]
        for each in content:
            if isinstance(each, Reading):
                self._readings[each.trace] = each
            elif isinstance(each, Baseline):
                self._baselines[each.trace] = each
        self._busy_since = time.monotonic()
        try:
            if self._broken or start != self._rows.end:
                self._next_part(start)
                content[:0] = [
                    baseline for baseline in self._baselines.values() if baseline.sample < start
                ]
            if content or last:
                rows = self._rows.rows(content, self._readings.values() if last else ())
                self._link.send(rows, last, self._rows.newest(self._readings))
                self._check_space()
        except Exception as error:
            self._break(error)
            return False
        finally:
            self._busy_since = None
            self._slow = False
        if self._broken:
            self._broken = False
            self._report(Action("notice", f"recording goes on in {self.paths[-1].name}"))
        return True

    def _break(self, error: Exception) -> None:
        if not self._broken:
            text = f"recording stopped: {error}. Free some space; it resumes in a new file"
            self._report(Action("fault", text))
        self.failed = self._broken = True

    def _next_part(self, first: int) -> None:
        if shutil.disk_usage(self.paths[0].parent).free < LEAST_FREE_BYTES:
            raise RunError("the disk is full")
        self.failed = self._broken = True
        self._link.close()
        self._link, rows = WriterLink(), Tabulator(self._header, first)
        resumes = {"continues": self.paths[-1].name, "first_sample": first}
        header = replace(self._header, resumes=resumes, part=self._header.part + 1)
        path = new_part_path(self.paths[-1], header.part)
        written = self.written
        if not written:  # the first file could not be made
            resumes = self._header.resumes | {"first_sample": first}
            header = replace(self._header, resumes=resumes)
            path = self.paths[0]
        self._link.send(path, rows.tables, header.attributes())
        self._header = header
        self._rows = rows
        self.paths = [*written, path]

    def _check_space(self) -> None:
        stream = self._header.stream
        raw = stream.no_samples().itemsize * len(stream.channels) * stream.rate_hz
        hours = shutil.disk_usage(self.paths[-1].parent).free / (1.3 * raw * 3600)
        if hours < WARN_HOURS and not self._warned:
            self._warned = True
            self._report(
                Action("notice", f"the disk has room for about {60 * hours:.0f} more minutes")
            )
