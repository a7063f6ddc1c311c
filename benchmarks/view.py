"""The view in Chromium: how soon a live estimate is drawn, and how soon a long case opens."""

import subprocess
import time
from pathlib import Path

import numpy as np
import psutil

import sephil
from benchmarks import output
from benchmarks.browser import chromium, viewing
from benchmarks.processes import SEPHIL, scratch_folder
from benchmarks.signals import many_traces
from sephil.runner.warmup import warm_up
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder
from sephil.storage.recording import Recording
from sephil.storage.writer import Writer

TRACES, REFERENCES, RATE_HZ = 24, 3, 5000
SECONDS, SETTLE_S, CHUNK = 60, 20, 100
MINUTES = (1, 60, 480)
# Notes when the last panel has been painted, and with which estimate.
WATCH = """
window.drawn = [];
const panel = page.panels.at(-1);
panel.chart.view.repainted.connect(() => drawn.push([panel.data.time_s, Date.now() / 1e3]));
"""
# Until the waveforms, the trends and the waterfall have all been painted.
OPENED = """
const done = arguments[0], look = () => {
  if (typeof page === "undefined" || !page.course) return setTimeout(look, 10);
  const { view } = page.courses.at(-1).chart;
  view.repainted.connect(() => done());
  view.request_repaint();
};
look();
"""


def live(path: Path) -> tuple:
    """From each estimate, to the painting of it or of a later one."""
    stream, settings, samples = many_traces(RATE_HZ, SECONDS, TRACES, REFERENCES, 32)
    warm_up(settings)
    pipeline, recorder, made = sephil.Pipeline(stream, settings), Recorder(path, print), []
    recorder.start(Header(stream, settings, pipeline.traces, pipeline.montage.labels))
    with viewing(path) as (server, address), chromium() as browser:
        browser.get(address)
        browser.execute_async_script(OPENED)
        browser.execute_script(WATCH)
        start_s = time.monotonic()
        for first in range(0, len(samples), CHUNK):
            time.sleep(max(start_s + first / RATE_HZ - time.monotonic(), 0))
            recorder.add_chunk(chunk := sephil.Chunk(samples[first : first + CHUNK]))
            recorder.add_records(records := pipeline.process(chunk))
            readings = (each for each in records if isinstance(each, sephil.Reading))
            made += [(each.time_s, time.time()) for each in readings if each.trace == TRACES - 1]
        share = sum(psutil.Process(server.pid).cpu_times()[:2]) / SECONDS
        shown_s, drawn_s = np.array(browser.execute_script("return drawn")).T
        recorder.close()
    delays = [
        drawn_s[shown_s >= time_s].min() - made_s
        for time_s, made_s in made
        if SETTLE_S < time_s <= shown_s.max()
    ]
    return TRACES, *(1e3 * np.quantile(delays, (0.5, 0.95, 1))).tolist(), f"{share:.0%}"


def repeated(source: Path, path: Path, times: int) -> None:
    """A long case made of a short one, with all of its samples, estimates and alarms."""
    with Recording(source) as short:
        header = Header(short.stream, short.settings, short.traces, short.analysed)
        tables = {name: short.table(name) for name in header.tables()}
        length, length_s = short.samples, short.samples / short.rate_hz
    writer = Writer(path, header.tables(), header.attributes())
    for turn in range(times):
        writer.commit(tables, turn == times - 1)
        tables = {name: rows for name, rows in tables.items() if "baselines" not in name}
        for rows in tables.values():
            for column, step in (("sample", length), ("time_s", length_s)):
                if column in (rows.dtype.names or ()):
                    rows[column] += step
    writer.close()


def opening(path: Path) -> tuple[float, float]:
    """Seconds from the command, with a browser that is already running; and the server's MB."""
    with chromium() as browser:
        start_s = time.perf_counter()
        with viewing(path) as (server, address):
            browser.get(address)
            browser.execute_async_script(OPENED)
            return time.perf_counter() - start_s, psutil.Process(server.pid).memory_info().rss / 1e6


def main() -> None:
    with scratch_folder() as folder:
        headings = ("traces", "median, ms", "95%", "worst", "server's share of a core")
        output.table("view-live", headings, [live(folder / "live.h5")])
        demo = "demo --scenario two-limbs --duration 60 --speed max --out short.h5"
        subprocess.run([*SEPHIL, *demo.split()], cwd=folder, check=True, capture_output=True)
        rows = []
        for minutes in MINUTES:
            repeated(folder / "short.h5", path := folder / f"{minutes}.h5", minutes)
            rows.append((minutes, path.stat().st_size / 1e6, *opening(path)))
        output.table("view-long", ("minutes", "file, MB", "seconds to open", "server, MB"), rows)


if __name__ == "__main__":
    main()
