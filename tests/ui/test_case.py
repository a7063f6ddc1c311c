"""A case in several parts: resuming it, and one account of it wherever it is shown."""

import csv
import html
import os
import re
import resource
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import sephil
from sephil.simulation.scenarios import SCENARIOS, Limb, Scenario
from sephil.storage import recorder, spells
from sephil.storage.case import Case
from sephil.storage.corrections import Correction
from sephil.storage.layout import Header
from tests.helpers import (
    EXAMPLE,
    ROOT,
    TIBIAL,
    eventually,
    notices,
    process,
    record,
    recorded_samples,
    simulate,
)
from tests.ui.test_report import pages_of
from tests.ui.test_view_server import served

RESUME = ("run", "--source", "sim", "--speed", "max", "--resume")
CLEAR = Scenario(snr_db=0)
INJURED = Scenario(snr_db=0, limbs=(Limb(gain=((0, 0.3),)),))


@pytest.fixture(autouse=True)
def scenarios(monkeypatch):
    monkeypatch.setitem(SCENARIOS, "clear", CLEAR)
    monkeypatch.setitem(SCENARIOS, "injured", INJURED)


def first_part(seconds=15):
    rig, samples = simulate(seconds, CLEAR, seed=1)
    chunks = [sephil.Chunk(samples, actions=(sephil.Action("note", "rod in place"),))]
    record("a.h5", rig.stream, rig.analysis(), chunks, subject="S07")


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_a_case_in_two_parts_is_the_same_in_the_review_the_view_the_report_and_the_csv(cli):
    first_part()
    live = cli(*RESUME, "a.h5", "--scenario", "injured", "--duration", 9, "--json").json
    assert live["files"] == ["a.part2.h5"] and live["traces"][0]["state"] == "alarm"
    assert live["traces"][0]["amplitude_change"] == pytest.approx(-0.7, abs=0.12)
    with Case(Path("a.part2.h5")) as case, sephil.open("a.part2.h5") as part:
        assert (case.samples, part.samples, part.session.subject) == (120_000, 45_000, "S07")
        (baseline,), kinds = case.summary().all_baselines, [each.kind for each in case.events]
        assert [k for k in kinds if k != "warning"] == ["note", "baseline", "continued", "alarm"]
        assert case.events[-1].time_s - part.resumed_s < 2 + 5
        case.correct(Correction("left tibial", "Cz'-Fz", "P37", 35.0, baseline.time_s, True), True)
        case.correct(Correction("left tibial", "Cz'-Fz", "P37", 38.5), True)
        texts = [each.text for each in case.events]
    replay = cli("run", *TIBIAL, "--source", "a.part2.h5", "--speed", "max", "--json").json
    assert replay["traces"] == live["traces"]

    info = cli("info", "a.h5", "--json").json
    assert info == cli("info", "a.part2.h5", "--json").json and info["gaps"] == 1
    assert [each["text"] for each in info["events"]] == texts
    trace = info["traces"][0]
    assert (trace["latency_ms"], trace["manual_latency_change"]) == (38.5, pytest.approx(0.1))
    assert trace["amplitude_change"] == live["traces"][0]["amplitude_change"]
    said = f"(manual): amplitude {trace['manual_amplitude_change']:+.0%}, latency +10%"
    assert said in " ".join(cli("review", "a.h5").out.split())
    assert "rod in place" in cli("review", "a.h5", "--at", 1).out
    with served("a.h5") as ask:
        assert (
            said in ask("state")["panels"][0]["by_hand"] and len(ask("state")["corrections"]) == 2
        )
        assert all(text in each["line"] for text, each in zip(texts, ask("events"), strict=True))
    cli("report", "a.h5", "--interpretation", "A <b>loss</b> after the restart.")
    page = Path("a.html").read_text("utf-8")
    assert "A &lt;b&gt;loss" in page and all(html.escape(text) in page for text in texts)
    assert said in page
    assert "The case ended in an alarm" in page and "baseline of" in page
    assert "restart" in cli("info", "a.h5", "--json").json["interpretation"]
    cli("export", "a.part2.h5", "--out", "a.csv")
    last = rows_of("a.csv")[-1]
    assert last["placed"] == "manual"
    assert all(float(last[n]) == trace[n] for n in ("amplitude_change", "manual_amplitude_change"))
    assert [each["text"] for each in rows_of("a-events.csv")] == texts
    assert rows_of("a-baselines.csv")[0]["placed"] == "manual"
    cli("export", "a.h5", "--out", "a.vhdr")
    assert cli("info", "a.vhdr", "--json").json["samples"] == 120_000


def test_an_alarm_stands_through_a_restart_until_the_response_is_back(cli):
    first_part()
    cli(*RESUME, "a.h5", "--scenario", "injured", "--duration", 5)
    waiting = cli(*RESUME, "a.h5", "--duration", 1, "--json").json["traces"][0]
    assert waiting["state"] == "no data" and "was in alarm" in waiting["detail"]
    back = cli(*RESUME, "a.part2.h5", "--scenario", "clear", "--duration", 8, "--json").json
    assert back["files"] == ["a.part4.h5"] and back["traces"][0]["state"] == "ok"
    with Case(Path("a.h5")) as case:
        (alarm,) = spells.alarms_of(case)
    assert alarm.outcome == "recovery"


def test_another_montage_or_setting_is_refused_by_name(cli):
    first_part(3)
    assert cli(*RESUME, "a.h5", "--rate", 2500).refuses("2500 Hz, and was 5000 Hz")
    assert cli(*RESUME, "a.h5", "--channels", 4).refuses("channel 3 is", "TRIG")
    assert cli(*RESUME, "a.h5", "--amplitude-limit", 30).refuses("amplitude_limit_percent = 50")
    assert cli(*RESUME, "a.h5", "--subject", "S08").refuses("S07")
    assert [path.name for path in Path().iterdir()] == ["a.h5"]


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_a_recording_of_any_release_can_be_resumed(cli, version):
    shutil.copy(old := ROOT / f"tests/data/format-{version}.h5", "a.h5")
    before = cli("info", "a.h5", "--json").json
    # Its own samples stand in for the amplifier, since the simulator has changed since then.
    again = "--source", old, "--speed", "max", "--duration", 7
    live = cli("run", *again, "--resume", "a.h5", "--json").json
    after = cli("info", "a.h5", "--json").json
    assert after["events"][: len(before["events"])] == before["events"]
    for then, new, now in zip(before["traces"], after["traces"], live["traces"]):
        assert then["baselines"] == new["baselines"]
        assert not then["baselines"] or abs(now["amplitude_change"]) < 0.5
    assert version == 3 or live["traces"][1]["state"] == "ok"  # that file has no baseline
    for command, out in (("report", "a.html"), ("export", "a.csv")):
        assert cli(command, "a.h5", "--out", out).status == 0


def test_after_kill_9_a_new_run_says_how_to_go_on_and_that_works(cli):
    with process("demo", "--scenario", "response-grows", "--speed", 8, "--out", "a.h5") as run:
        next(line for line in run.stdout if " baseline " in line)
        eventually(lambda: cli("info", "a.h5", "--json").json["traces"][0]["baselines"])
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
        for pid in (*map(int, children), run.pid):
            os.kill(pid, signal.SIGKILL)
    new = ("run", "--source", "sim", "--duration", 1, "--speed", "max", "--out")
    assert cli(*new, "b.h5").refuses("was cut off", "--resume a.h5", "--new")
    cli("report", "a.h5")
    assert "The recording was cut off" in Path("a.html").read_text("utf-8")
    live = cli(*RESUME, "a.h5", "--scenario", "clear", "--duration", 6, "--json").json
    assert (
        live["traces"][0]["state"] == "ok"
        and "was cut off" in live["events"][-2]["text"] + live["events"][-1]["text"]
    )
    assert cli(*new, "c.h5").status == 0


def test_a_new_run_does_not_replace_a_case_that_was_closed_in_an_alarm(cli):
    first_part()
    cli(*RESUME, "a.h5", "--scenario", "injured", "--duration", 7)
    brief = "--duration", 1, "--speed", "max"
    run = "run", "--source", "sim", *brief
    for options in ((), ("--subject", "s07"), ("--no-record",), ("--out", "other/b.h5")):
        assert cli(*run, *options).refuses("closed in an alarm", "--resume a.h5", "--new")
    assert cli(*run, "--resume", "a.h5", "--new").refuses("contradict")
    for allowed in (("demo", *brief), (*run, "--subject", "S08"), (*run, "--new")):
        assert cli(*allowed, "--no-record").status == 0
    assert cli("run", "--source", "serial:none", *TIBIAL).err.count("--new") == 0
    for path in Path().glob("*.h5"):
        os.utime(path, (0, path.stat().st_mtime - 3601))
    assert cli(*run).status == 0


def test_after_a_full_disk_the_parts_are_one_case_and_it_can_be_resumed(cli, monkeypatch):
    monkeypatch.setattr(recorder, "RETRY_S", 0.05)
    rig, samples = simulate(20, CLEAR)
    pipeline, writer = (
        sephil.Pipeline(rig.stream, rig.analysis()),
        recorder.Recorder(Path("a.h5"), print),
    )
    resource.prlimit(writer._link._process.pid, resource.RLIMIT_FSIZE, (900_000, 900_000))
    writer.start(Header(rig.stream, pipeline.settings, pipeline.traces, pipeline.montage.labels))
    for at, part in enumerate(np.split(samples, 5), 1):
        writer.add_chunk(sephil.Chunk(part))
        writer.add_records(pipeline.process(part))
        eventually(lambda at=at: sum(map(recorded_samples, writer.paths)) == at * 20_000)
    writer.close()
    with Case(Path("a.h5")) as case:
        assert len(case.paths) == 2 and not case.rows("gaps")
        np.testing.assert_array_equal(case.raw(), samples)
        assert [each.state for each in spells.spells_of(case, 0)] == ["acquiring", "ok"]
    live = cli(*RESUME, "a.h5", "--scenario", "injured", "--duration", 6, "--json").json
    assert live["files"] == ["a.part3.h5"] and live["traces"][0]["state"] == "alarm"


def test_a_stray_part_of_another_case_is_not_joined(cli):
    first_part(3)
    cli(*RESUME, "a.h5", "--duration", 1)
    Path("a.h5").unlink()
    assert "part 1 of the case, a.h5, is missing" in cli("info", "a.part2.h5").err
    shutil.copy(EXAMPLE, "a.h5")
    assert cli("info", "a.h5", "--json").json["parts"] == ["a.h5"]


def three_parts(cli, as_released=False):
    """The response is lost in the second, and back in the third."""
    first_part()
    cli(*RESUME, "a.h5", "--scenario", "injured", "--duration", 7)
    cli(*RESUME, "a.h5", "--scenario", "clear", "--duration", 8)
    paths = [Path(name) for name in ("a.h5", "a.part2.h5", "a.part3.h5")]
    for path in paths if as_released else ():
        with h5py.File(path, "r+") as file:
            del file.attrs["case_id"], file.attrs["part"]
    return paths


@pytest.mark.parametrize("as_released", [False, True])
def test_parts_that_are_renamed_stay_one_case(cli, as_released):
    names = ["S07 morning.h5", "noon.h5", "S07 evening.h5"]
    for path, name in zip(three_parts(cli, as_released), names):
        path.rename(name)
    for name in names:
        info = cli("info", name, "--json").json
        assert (info["parts"], info["lost_parts"]) == (names, [])
    added = cli(*RESUME, names[0], "--duration", 1, "--json").json["files"]
    assert cli("info", names[1], "--json").json["parts"] == names + added


@pytest.mark.parametrize("fate", ["missing", "damaged"])
def test_a_lost_part_is_named_wherever_the_case_is_shown(cli, fate):
    second = three_parts(cli)[1]
    second.write_bytes(second.read_bytes()[:3000]) if fate == "damaged" else second.unlink()
    told = f"part 2 of the case, a.part2.h5, is {fate}"
    assert cli("info", "a.h5", "--json").json["parts"] == ["a.h5", "a.part3.h5"]
    assert told in cli("info", "a.h5").out and told in cli("review", "a.h5").out
    assert told in cli("export", "a.h5").err
    cli("report", "a.h5")
    page = Path("a.html").read_text("utf-8")
    assert told in page and "no alarm" not in page and "it began in a part" in page
    with served("a.h5") as ask:
        assert told in str(ask("state"))
    live = cli(*RESUME, "a.h5", "--scenario", "clear", "--duration", 6, "--json").json
    assert live["files"] == ["a.part4.h5"] and told in notices(live)
    assert live["traces"][0]["state"] == "ok"


def test_a_damaged_last_part_is_named_and_not_written_over(cli):
    first_part(3)
    Path("a.part2.h5").write_bytes(Path("a.h5").read_bytes()[:3000])
    assert "a.part2.h5, is damaged" in cli("info", "a.h5").out
    assert cli(*RESUME, "a.h5", "--duration", 1, "--json").json["files"] == ["a.part3.h5"]


def test_the_first_page_tells_when_nothing_was_monitored_and_of_the_current(cli):
    rig, samples = simulate(24, Scenario(snr_db=0, cautery=((15, 20),)))
    chunks = [
        sephil.Chunk(part, actions=(sephil.Action("stimulator", "firing", current_ma=ma),))
        for part, ma in zip(np.split(samples, 2), (20, 22.5))
    ]
    record("a.h5", rig.stream, rig.analysis(), chunks)
    cli("report", "a.h5", "--out", "a.pdf")
    page = pages_of("a.pdf")[0]
    assert re.search(r"0:16 0:2[01] 0:0[45] left tibial \S+ clipped", page), page
    assert "no baseline yet" in page
    assert "no alarm in the time that was monitored" in page and "Alarms None." not in page
    assert "20 mA from 0:00; 22.5 mA from 0:12" in page


def test_a_report_of_one_moment_and_of_one_estimate(cli):
    assert cli("report", EXAMPLE, "--at", "0:42", "--out", "a.html").status == 0
    assert "[alarm" in Path("a.html").read_text("utf-8")
    assert cli("report", EXAMPLE, "--at", "9:00").refuses("not within the case")
    assert cli("report", EXAMPLE, "--at", "soon").refuses("M:SS")
    told = cli("extract", EXAMPLE, "--duration", 9, "--out", "b.h5").out + cli("review", "b.h5").out
    cli("report", "b.h5")
    assert not re.search(r"\[ok|acquiring|Alarms", told + Path("b.html").read_text("utf-8"))
    assert cli(*RESUME, "b.h5").refuses("one estimate")
