import json
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import sephil
from sephil.core.records import Action, Session
from sephil.results.summary import Summary
from sephil.runner.feeding import feed, until
from sephil.simulation.rig import RigSettings, SimulatedRig
from sephil.simulation.scenarios import Scenario
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "recordings" / "example.h5"
SEPHIL = [sys.executable, "-m", "sephil"]
TIBIAL = "--nerve", "tibial"  # the nerve of most made files; a later --nerve overrides it
# For tests that read a result's notices, each of which is a warning too.
READS_NOTICES = pytest.mark.filterwarnings("ignore::sephil.core.errors.Notice")
EASY = Scenario(snr_db=0)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refuses(self, *words):
        return (
            self.status == 2 and "Traceback" not in self.err and all(w in self.err for w in words)
        )


def simulate(seconds, scenario=EASY, **settings):
    rig = SimulatedRig(RigSettings(scenario, **settings))
    return rig, rig.read(round(seconds * rig.stream.rate_hz))


def analyse(stream, settings, chunks):
    pipeline = sephil.Pipeline(stream, settings)
    records = [record for chunk in chunks for record in pipeline.process(chunk)] + pipeline.finish()
    summary = Summary(stream, pipeline.traces, pipeline.onsets)
    summary.add(records)
    return summary, records


def analyse_rig(rig, chunks, **settings):
    return analyse(rig.stream, replace(rig.analysis(), **settings), chunks)


def record(path, stream, settings, chunks, **session):
    pipeline, recorder = sephil.Pipeline(stream, settings), Recorder(Path(path), print)
    labels = pipeline.montage.labels
    recorder.start(Header(stream, settings, pipeline.traces, labels, session=Session(**session)))
    for chunk in chunks:
        recorder.add_chunk(chunk)
        recorder.add_records(pipeline.process(chunk))
    recorder.add_records(pipeline.finish())
    recorder.close()


def with_notes(path, *notes, **session):
    rig, samples = simulate(5)
    chunks = [sephil.Chunk(samples, actions=tuple(Action("note", each) for each in notes))]
    record(path, rig.stream, rig.analysis(), chunks, **session)


def stimuli(records):
    return [record for record in records if isinstance(record, sephil.Stimulus)]


def true_onsets(rig):
    return [int(np.ceil(rig.onset(slot))) for slot in range(rig.fired)]


def bumps(time_ms, *peaks):
    return sum(height * np.exp(-0.5 * ((time_ms - at) / width) ** 2) for height, at, width in peaks)


def tibial(time_ms):
    return bumps(time_ms, (1, 38, 2.8), (-1, 47, 3.5), (0.5, 61, 6))


def n9(time_ms):
    return bumps(time_ms, (1, 8.8, 0.45), (-3, 10, 0.45), (1.3, 11.6, 0.9))


def scene(wave=tibial, sweeps=40, noise_uv=2.0, rate_hz=5000, seed=0, gains=1.0):
    """Primary, reference and onsets, made without the simulator. Most of the noise is shared."""
    rng = np.random.default_rng(seed)
    onsets = np.round((2 + np.arange(sweeps) / 5.1) * rate_hz).astype(int)
    white = rng.standard_normal((3, onsets[-1] + rate_hz // 5))
    common = np.convolve(white[0], np.hanning(rate_hz // 250 + 3), "same")
    common /= common.std()
    primary, reference = noise_uv * (common + 0.5 * white[1:])
    rows = np.arange(int(0.15 * rate_hz))
    primary[onsets[:, None] + rows] += np.reshape(gains, (-1, 1)) * wave(rows * 1e3 / rate_hz)
    return primary, reference, onsets


def eventually(condition, timeout_s=120):
    """Poll for something that another process or thread does, and return it."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


@contextmanager
def process(*arguments, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(
        [*SEPHIL, *map(str, arguments)], text=True, **streams, **options
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def recorded_samples(path):
    if not Path(path).exists():
        return 0
    with sephil.open(path) as recording:
        return recording.samples


def analyse_arrays(primary, reference, onsets, **settings):
    """Through the streaming pipeline, with every record."""
    stream = sephil.Stream(5000, (sephil.Channel("a"), sephil.Channel("b")), has_markers=True)
    chunk = sephil.Chunk(np.column_stack([primary, reference]), tuple(map(sephil.Marker, onsets)))
    return analyse(stream, sephil.Settings(**{"nerve": "tibial"} | settings), [chunk])


def run_scenario(scenario, seed=0, seconds=None, **settings):
    rig = SimulatedRig(
        RigSettings(scenario, seed, scenario.nerve, scenario.rate_hz, None, scenario.stimulus_hz)
    )
    pipeline = sephil.Pipeline(rig.stream, replace(rig.analysis(), **settings), draws=False)
    limit = round((seconds or scenario.duration_s) * scenario.rate_hz)
    return rig, feed(pipeline, until(rig.chunks(5000), limit))


def recording_columns(rate_hz=5000, seconds=12):
    """A clear response in white noise, a trigger line, and the onsets; for files to be made of."""
    onsets = np.round(np.arange(1, seconds - 0.2, 1 / 5.1) * rate_hz).astype(int)
    primary = np.random.default_rng(0).normal(0, 0.5, seconds * rate_hz)
    rows, trigger = np.arange(rate_hz // 10), np.zeros(len(primary))
    primary[onsets[:, None] + rows] += 2 * tibial(rows * 1e3 / rate_hz)
    trigger[onsets[:, None] + np.arange(rate_hz // 100)] = 1
    return primary, trigger, onsets


def is_right(result, count):
    """Whether the JSON of `extract` has the response of `recording_columns`."""
    trace = result["traces"][0]
    near = abs(trace["latency_ms"] - 37.8) < 0.5 and abs(trace["amplitude_uv"] - 3.86) < 0.3
    return near and result["stimuli"] == count


def notices(result):
    return " ".join(event["text"] for event in result["events"] if event["kind"] == "notice")


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
    return calls
