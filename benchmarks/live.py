"""A live run over LSL with the display on: its cost, and the time from a sweep to its estimate."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import sephil
from benchmarks import output
from benchmarks.processes import command, scratch_folder, usage
from benchmarks.signals import many_traces
from sephil.drivers.lsl import library
from sephil.drivers.lsl.amplifier import Inlet
from sephil.simulation.wires import LslWire
from sephil.storage.recording import Recording

SECONDS, SETTLE_S, CHUNK_S = 55, 15, 0.01
CASES = ((8, 5000, 4, 3), (32, 20_000, 24, 6), (64, 5000, 1, 63))


def drain(terminal: int) -> None:
    with suppress(OSError):
        while os.read(terminal, 65_536):
            pass


def send(wire: LslWire, samples: np.ndarray, rate_hz: int, sent_s: list[float]) -> None:
    """From samples made beforehand, so that the simulator's own work delays nothing."""
    pylsl, size = library.load(), round(CHUNK_S * rate_hz)
    while not wire.has_reader():
        time.sleep(CHUNK_S)
    start_s = time.monotonic()
    for first in range(0, len(samples), size):
        time.sleep(max(start_s + first / rate_hz - time.monotonic(), 0))
        sent_s.append(pylsl.local_clock())
        wire.send(samples[first : first + size], first, np.arange(first, first + size) / rate_hz)


def measure(channels: int, rate_hz: int, primaries: int, references: int, path: Path) -> tuple:
    stream, _, samples = many_traces(rate_hz, SECONDS + 1, primaries, references, channels)
    wire, sent_s = LslWire(path.stem, "levels", False), []
    pylsl, (terminal, screen) = library.load(), os.openpty()
    options = [
        *wire.plug(stream).split(),
        "--duration",
        SECONDS,
        "--out",
        path,
        "--publish",
        path.stem,
    ]
    options += [
        f"--{'primary' if n < primaries else 'reference'}={n + 1}"
        for n in range(primaries + references)
    ]
    threading.Thread(target=drain, args=(terminal,), daemon=True).start()
    threading.Thread(target=send, args=(wire, samples, rate_hz, sent_s), daemon=True).start()
    with command("run", *options, "--nerve", "tibial", stdout=screen) as run:
        results = Inlet(
            pylsl, pylsl.resolve_byprop("name", f"{path.stem}-Measures", timeout=120)[0], bool
        )
        published_s, marks = [], []
        while run.poll() is None:
            if SETTLE_S < len(sent_s) * CHUNK_S < SECONDS - 2:
                marks.append((time.monotonic(), *usage(run)))
            time.sleep(0.5)
            while len(stamps := results.pull(0)[1]):
                published_s += stamps.tolist()
    os.close(screen)
    share = (marks[-1][1] - marks[0][1]) / (marks[-1][0] - marks[0][0])
    with sephil.open(path) as recording:
        early_s, later_s = delays_s(recording, np.array(sent_s), np.array(published_s))
        gaps = recording.rows("gaps")
    delays_ms = (1e3 * np.array([*np.quantile(later_s, (0.5, 0.99)), early_s.max()])).tolist()
    return channels, rate_hz, primaries, references, 100 * share, marks[-1][2], *delays_ms, gaps


def delays_s(
    recording: Recording, sent_s: np.ndarray, published_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From sending the chunk that ends a sweep's window to the estimate of its last trace.

    Those of the first SETTLE_S seconds, in which every trace learns its noise, come apart.
    """
    tables = [recording.table(f"traces/{at}/measures") for at in range(len(recording.traces))]
    swept = tables[-1]["sample"][np.diff(tables[-1]["accepted"], prepend=0) > 0]
    ended_s = sent_s[(swept - 1) // round(CHUNK_S * recording.rate_hz)]
    rows = np.sort(np.concatenate([table["sample"] for table in tables]))
    before, through = (np.searchsorted(rows, swept, side) for side in ("left", "right"))
    # Each row is published once, but the first ones before this listened. Their number shows
    # whenever the analysis has no backlog.
    unheard = np.min((before - np.searchsorted(published_s, ended_s))[ended_s > published_s[0]])
    places = through - 1 - unheard
    heard = (ended_s > published_s[0]) & (places < len(published_s))
    delays = published_s[places[heard]] - ended_s[heard]
    settled = swept[heard] > SETTLE_S * recording.rate_hz
    return delays[~settled], delays[settled]


def main() -> None:
    os.environ |= {"TERM": "xterm-256color", "COLUMNS": "120", "LINES": "40"}
    with scratch_folder() as folder:
        rows = [measure(*case, folder / f"live{at}.h5") for at, case in enumerate(CASES)]
    headings = (
        "channels",
        "Hz",
        "primaries",
        "references",
        "% of a core",
        "MB",
        "median, ms",
        "99%, ms",
        "worst at the start, ms",
        "gaps",
    )
    output.table("live", headings, rows)


if __name__ == "__main__":
    main()
