import fcntl
import hashlib
import os
import pickle
import re
import resource
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest

import sephil
from sephil import Chunk, Marker, Pipeline
from sephil.core.records import Action, Gap
from sephil.simulation.scenarios import Scenario
from sephil.storage import recorder, writer
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder
from sephil.storage.rows import Tabulator
from sephil.ui.commands.running import COMPILING
from tests.helpers import (
    ROOT,
    TIBIAL,
    analyse,
    eventually,
    process,
    recorded_samples,
    simulate,
    true_onsets,
)


def header_of(pipeline):
    return Header(pipeline.stream, pipeline.settings, pipeline.traces, pipeline.montage.labels)


def test_a_replay_gives_the_live_results_and_so_does_the_file(cli):
    live = cli(
        "demo", "--duration", 20, "--speed", "max", "--method", "rlm", "--out", "a.h5", "--json"
    ).json
    replay = cli("run", *TIBIAL, "--source", "a.h5", "--speed", "max", "--json").json
    assert replay == live | {"files": []}
    stored = cli("info", "a.h5", "--json").json
    # The first peak: after 92 sweeps, RLM's average does not yet give the second its own evidence.
    assert stored["started"] == live["started"] and stored["traces"][0]["peaks"][0]["latency_ms"]
    for key in ("waveform_uv", "error_uv", "average_uv", "artifact_uv"):  # in single precision
        assert stored["traces"][0].pop(key) == pytest.approx(live["traces"][0].pop(key), abs=1e-6)
    assert stored["ended"] and all(stored[key] == live[key] for key in live.keys() - {"files"})


@pytest.mark.parametrize("size", [61, 5000])
def test_actions_gaps_and_late_markers_replay(size):
    rig, samples = simulate(9)
    settings = sephil.Settings(trigger="markers", baseline_sweeps=10, nerve="tibial")
    late = {
        onset + 900 * (at % 7) - 1000: Marker(onset) for at, onset in enumerate(true_onsets(rig))
    }
    actions = {24_000: "baseline", 30_000: "pause", 33_000: "resume", 36_000: "note"}
    chunks = [
        Chunk(
            samples[at : at + 200],
            tuple(marker for when, marker in late.items() if at <= when < at + 200),
            Gap("test") if at == 36_000 else None,
            actions=(Action(actions[at], "ünï"),) if at in actions else (),
        )
        for at in range(0, len(samples), 200)
    ]
    writer = Recorder(Path("a.h5"), print)
    writer.start(header_of(Pipeline(rig.stream, settings)))
    for chunk in chunks:
        writer.add_chunk(chunk)
    writer.close()
    live = analyse(rig.stream, settings, chunks)[0]
    with sephil.open("a.h5") as recording:
        assert (
            analyse(recording.stream, recording.settings, recording.chunks(size))[0].as_json()
            == live.as_json()
        )
    assert {"paused", "gap", "marked too late"} <= set(live.rejections)


def test_plain_h5py_reads_it_as_the_docs_say(cli):
    result = cli("demo", "--duration", 6, "--speed", "max", "--out", "a.h5", "--json").json
    rig, samples = simulate(6, Scenario())
    with h5py.File("a.h5") as file:
        np.testing.assert_array_equal(file["raw"][:], samples)
        assert (
            file["raw"].attrs["uv_per_count"][0] == 250 / 2048 and file.attrs["format_version"] == 5
        )
        assert file["stimuli"]["sample"].tolist() == true_onsets(rig)
        assert file["traces/0/estimates"][-1]["sweeps"] == result["accepted"]
        names = []
        file.visit(names.append)
    page = (ROOT / "docs" / "format.md").read_text(encoding="utf-8")
    assert [name for name in names if name.replace("/0", "/N") not in page] == []


def test_format_version_1_opens_whole():
    with sephil.open(ROOT / "tests" / "data" / "format-1.h5") as recording:
        summary = recording.summary()
        assert (recording.samples, recording.rate_hz, recording.ended) == (15_000, 1000, True)
        assert [site.name for site in recording.settings.sites] == ["left tibial", "right tibial"]
        assert (
            summary.readings[1].estimate.present
            and summary.stimuli == len(recording.table("stimuli")) > 100
        )
        assert (
            analyse(recording.stream, recording.settings, recording.chunks(999))[0].stimuli
            == summary.stimuli
        )


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_every_command_reads_each_format_version(cli, version):
    path = ROOT / "tests" / "data" / f"format-{version}.h5"
    stored = cli("info", path, "--json").json
    assert [trace["level"] for trace in stored["traces"]] == ["cortical", "peripheral"] * 2
    assert stored["traces"][1]["verdict"] == "present"
    assert stored["traces"][1]["peaks"][0]["latency_ms"] == pytest.approx(9, abs=0.6)
    assert stored["subject"] == ("" if version == 1 else "S01")
    assert (None in stored["traces"][1]["average_uv"]) == (version < 3)
    for command, out in (("report", "a.html"), ("export", "a.csv"), ("recover", "a.h5")):
        assert cli(command, path, "--out", out).status == 0
    assert "left tibial" in cli("review", path).out


def test_nothing_is_ever_overwritten(cli):
    Path("a.h5").write_text("precious")
    Path("a.csv").write_text("precious")
    assert cli("demo", "--out", "a.h5").refuses("never overwrites")
    assert cli("recover", ROOT / "tests/data/format-1.h5", "--out", "a.h5").refuses(
        "never overwrites"
    )
    assert cli("export", ROOT / "tests/data/format-1.h5", "--out", "a.csv").refuses(
        "never overwrites"
    )
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "a.h5": "precious",
        "a.csv": "precious",
    }


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_killed_before_any_write_the_file_holds_a_true_beginning():
    """Traces the writer's writes, and rebuilds the file as it stood after each."""
    rig, samples = simulate(12)
    pipeline = Pipeline(rig.stream, rig.analysis())
    header = header_of(pipeline)
    rows = Tabulator(header, 0)
    batches = [rows.rows([Chunk(part), *pipeline.process(part)]) for part in np.split(samples, 6)]
    messages = [
        (Path("a.h5"), rows.tables, header.attributes()),
        *((batch, False) for batch in batches),
    ]
    trace = [
        "strace",
        "-o",
        "calls",
        "-xx",
        "-s",
        "1000000",
        "-e",
        "trace=pwrite64,ftruncate,link,linkat",
    ]
    writer = [sys.executable, "-m", "sephil.storage.writer"]
    subprocess.run([*trace, *writer], input=b"".join(map(pickle.dumps, messages)), check=True)
    published, lengths = False, []
    with open("killed.h5", "wb", buffering=0) as file:
        for call in Path("calls").read_text().splitlines():
            if found := re.match(r'pwrite64\(\d+, "(.*)", \d+, (\d+)\)', call):
                os.pwrite(file.fileno(), bytes.fromhex(found[1].replace("\\x", "")), int(found[2]))
            elif found := re.match(r"ftruncate\(\d+, (\d+)\)", call):
                file.truncate(int(found[1]))
            published |= call.startswith("link")
            if published:
                with sephil.open("killed.h5") as recording:
                    np.testing.assert_array_equal(recording.raw(), samples[: recording.samples])
                    onsets = recording.table("stimuli")["sample"].tolist()
                    assert onsets == true_onsets(rig)[: len(onsets)]
                    assert recording.summary().readings[0].sample <= recording.samples
                    lengths.append(recording.samples)
    assert Path("killed.h5").read_bytes() == Path("a.h5").read_bytes()
    assert (
        len(lengths) > 100
        and lengths == sorted(lengths)
        and set(lengths) == set(range(0, 60_001, 10_000))
    )


@pytest.mark.parametrize("after", [1, 33_333])
def test_after_kill_9_every_command_reads_the_file(cli, after):
    with process("demo", "--speed", 5, "--out", "a.h5") as run:
        seen = eventually(lambda: (count := recorded_samples("a.h5")) >= after and count)
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
        for pid in (*map(int, children), run.pid):
            os.kill(pid, signal.SIGKILL)
    with pytest.raises(OSError):
        h5py.File("a.h5")
    before = hashlib.sha256(Path("a.h5").read_bytes()).digest()
    stored = cli("info", "a.h5", "--json").json
    assert stored["samples"] >= seen and not stored["ended"]
    for command in (
        ("review",),
        ("report",),
        ("export",),
        ("recover",),
        ("run", "--speed", "max", "--source"),
    ):
        assert cli(*command, "a.h5").status == 0
    with h5py.File("a-recovered.h5") as copy:
        truth = simulate(stored["samples"] / 5000, Scenario())[1]
        np.testing.assert_array_equal(copy["raw"][:], truth)
    copied = {"ended": True, "parts": ["a-recovered.h5"]}
    assert cli("info", "a-recovered.h5", "--json").json == stored | copied
    assert hashlib.sha256(Path("a.h5").read_bytes()).digest() == before


def test_two_readers_of_a_killed_file_get_the_rows_that_one_gets():
    with process("demo", "--speed", 10, "--out", "a.h5") as run:
        eventually(lambda: recorded_samples("a.h5") >= 80_000)
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
        for pid in (*map(int, children), run.pid):
            os.kill(pid, signal.SIGKILL)

    def rows(recording):
        return recording.raw().tobytes(), recording.table("traces/0/estimates")["sample"].tolist()

    with sephil.open("a.h5") as first:
        alone = rows(first)
        with sephil.open("a.h5") as second:
            assert rows(second) == alone and rows(first) == alone
        assert rows(first) == alone


def test_a_live_file_can_be_followed_and_ctrl_c_ends_it_cleanly():
    truth = simulate(60, Scenario())[1]
    with process("run", "--source", "sim", "--speed", 3, "--out", "a.h5") as run:
        eventually(Path("a.h5").exists)
        eventually(lambda: recorded_samples("a.h5"))
        with sephil.open("a.h5") as recording:
            eventually(lambda: recording.refresh() or recording.samples > 30_000)
            np.testing.assert_array_equal(recording.raw(), truth[: recording.samples])
            run.send_signal(signal.SIGINT)
            out, err = run.communicate()
            recording.refresh()
            assert recording.ended
    err = err.replace(f"{COMPILING}\n", "")  # which a busy machine may rightly print
    assert (run.returncode, err) == (0, "") and "stimuli:" in out
    assert re.search(r"0:0[5-9] left tibial", out)  # it is due at 5 s, and says when it came


def test_a_full_disk_alarms_and_recording_goes_on_in_a_new_file(monkeypatch):
    monkeypatch.setattr(recorder, "RETRY_S", 0.05)
    rig, samples = simulate(60)
    reports = []
    writer = Recorder(Path("a.h5"), reports.append)
    resource.prlimit(writer._link._process.pid, resource.RLIMIT_FSIZE, (600_000, 600_000))
    writer.start(header_of(Pipeline(rig.stream, sephil.Settings(nerve="tibial"))))
    for at, part in enumerate(np.split(samples, 6)):
        writer.add_chunk(Chunk(part))
        eventually(lambda at=at: sum(map(recorded_samples, writer.paths)) == (at + 1) * 50_000)
    writer.close()
    assert [report.kind for report in reports] == ["fault", "notice"] and writer.failed
    with sephil.open("a.h5") as first, sephil.open("a.part2.h5") as second:
        assert first.samples and not first.ended and second.ended
        np.testing.assert_array_equal(np.concatenate([first.raw(), second.raw()]), samples)


def test_monitoring_outlives_a_disk_that_stays_full(cli, monkeypatch):
    send = recorder.WriterLink.send

    def fail_after_the_header(self, *message):
        if not isinstance(message[0], Path):
            self.kill()
        send(self, *message)

    monkeypatch.setattr(recorder.WriterLink, "send", fail_after_the_header)
    monkeypatch.setattr(
        shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(1, 1, 1_000_000)
    )
    outcome = cli("demo", "--duration", 20, "--speed", 10, "--out", "a.h5")
    assert outcome.status == 1 and "The disk failed" in outcome.err
    assert all(
        text in outcome.out for text in ("room for about", "FAULT: recording stopped", "P37")
    )


def test_a_slow_disk_alarms_and_holds_up_nothing(monkeypatch):
    rig, samples = simulate(1)
    reports, released, send = [], threading.Event(), recorder.WriterLink.send
    writer = Recorder(Path("a.h5"), reports.append)
    writer.start(header_of(Pipeline(rig.stream, sephil.Settings(nerve="tibial"))))
    monkeypatch.setattr(recorder, "SLOW_S", 0.05)
    monkeypatch.setattr(
        recorder.WriterLink, "send", lambda *message: released.wait() and send(*message)
    )
    given = []
    eventually(lambda: given.append(writer.add_chunk(Chunk(samples))) or reports)
    assert reports[0].kind == "fault" and writer.trouble == "DISK SLOW"
    released.set()
    writer.close()
    assert recorded_samples("a.h5") == 5000 * len(given) and not writer.failed


def test_a_fault_in_the_analysis_does_not_stop_the_recording(cli, monkeypatch):
    process = Pipeline.process
    monkeypatch.setattr(
        Pipeline,
        "process",
        lambda self, chunk: 1 / 0 if self.samples > 20_000 else process(self, chunk),
    )
    outcome = cli("demo", "--duration", 20, "--speed", "max", "--out", "a.h5")
    assert outcome.status == 1 and "ZeroDivisionError" in outcome.err and "[no data" in outcome.out
    with sephil.open("a.h5") as recording:
        assert recording.samples == 100_000 and recording.events[-1].kind == "fault"
        assert not recording.raw(-20_000)[:, -1].any()  # stimulation has ended


def test_a_fault_in_the_display_does_not_stop_the_recording(cli, monkeypatch):
    from sephil.ui.commands import running

    monkeypatch.setattr(running, "is_terminal", lambda: True)
    monkeypatch.setattr(running, "show_live", lambda *arguments: 1 / 0)
    assert "the display failed" in cli("demo", "--duration", 6, "--speed", 10, "--out", "a.h5").out
    assert recorded_samples("a.h5") == 30_000


def test_what_is_no_recording_is_named(cli):
    whole = (ROOT / "tests/data/format-1.h5").read_bytes()
    Path("cut.h5").write_bytes(whole[:3000])
    Path("empty.h5").touch()
    Path("newer.h5").write_bytes(whole)
    with h5py.File("other.h5", "w"), h5py.File("newer.h5", "r+") as newer:
        newer.attrs["format_version"] = 99
    causes = {
        "cut": "damaged",
        "empty": "is empty",
        "other": "not a sephil",
        "newer": "upgrade",
        "none": "not exist",
    }
    assert all(cli("info", f"{name}.h5").refuses(cause) for name, cause in causes.items())


def test_a_reader_that_opens_a_new_recording_at_once_does_not_stop_its_writer(monkeypatch):
    publish, readers = writer.new_file, []

    @contextmanager
    def publish_to_a_reader(path):
        with publish(path) as draft:
            yield draft
        readers.append(path.open("rb"))
        fcntl.flock(readers[0], fcntl.LOCK_SH)  # as HDF5 does for every reader

    monkeypatch.setattr(writer, "new_file", publish_to_a_reader)
    opened = writer.Writer(Path("a.h5"), {"values": np.zeros(0)}, {})
    opened.close()
    readers[0].close()
    with h5py.File("a.h5") as file:
        assert sorted(file) == ["commits", "newest", "values"]
