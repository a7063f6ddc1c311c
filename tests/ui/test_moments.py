"""One moment is the same in the terminal, on the page, in the report and in the CSV."""

import html
import os
import re
import resource
import shutil
import signal
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sephil
from sephil.results.changes import STATES, Change, Trend
from sephil.storage import spells
from sephil.storage.case import Case
from sephil.storage.corrections import Correction
from sephil.ui.display.panels import BADGES
from sephil.ui.display.review import Review
from sephil.ui.display.screen import frame
from sephil.ui.display.state import Viewer
from sephil.ui.report.content import parts_at
from sephil.ui.words import banners
from tests.helpers import EXAMPLE, ROOT, SEPHIL, eventually, process, record, simulate
from tests.ui.test_case import CLEAR, RESUME, first_part, rows_of, scenarios  # noqa: F401
from tests.ui.test_view_server import served

WITH_A_GAP = ROOT / "tests/data/format-4-alarm-and-gap.h5"


def screen_at(case, time_s):
    case.refresh()
    review = Review(case, time_s)
    shown = review.shown()
    return " ".join(frame(shown, Viewer("", {}, warnings=review.warnings), 400, 40).lines())


def with_a_break(cli):
    """A sound response, a break, an injury, another break, and a recovery."""
    rig, samples = simulate(15, CLEAR, seed=1)
    stream = sephil.Stream(**vars(rig.stream) | {"started": ""})
    record("a.h5", stream, rig.analysis(), [sephil.Chunk(samples)])
    for scenario, seconds in (("injured", 7), ("clear", 8)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("sephil.runner.resuming.Earlier.time_of", lambda own, *_: own.end_s + 9)
            assert not cli(*RESUME, "a.h5", "--scenario", scenario, "--duration", seconds).status


@pytest.mark.parametrize("source", ["breaks", EXAMPLE, WITH_A_GAP])
def test_every_presenter_has_the_logged_state_and_numbers_at_every_moment(cli, source):
    with_a_break(cli) if source == "breaks" else shutil.copy(source, "a.h5")
    cli("export", "a.h5", "--out", "logged.csv")
    with Case(Path("a.h5")) as case:
        baseline, trace = case.baselines(0, case.samples)[0], case.traces[0]
        for time_s, of_baseline in ((baseline.time_s, True), (None, False)):
            moved_ms = baseline.estimate.latency_ms + 0.4
            move = Correction(trace.site, trace.channel, "P37", moved_ms, time_s, of_baseline)
            case.correct(move, True)
    cli("export", "a.h5", "--out", "a.csv")
    tracked = "time_s", "state", "amplitude_change", "latency_change", "tracked_amplitude_uv"
    logged, corrected = (
        [[r[n] for n in tracked] for r in rows_of(f)] for f in ("logged.csv", "a.csv")
    )
    assert logged == corrected
    rows = {float(row["time_s"]): row for row in rows_of("a.csv")}
    times_s, seen = np.array(list(rows)), set()
    with Case(Path("a.h5")) as case, served("a.h5") as ask:
        course = ask("course")
        drawn = np.random.default_rng(0).uniform(2, case.duration_s, 25).tolist()
        for time_s in [*drawn, *(event.time_s for event in case.events)]:
            page, readout = ask("state", at=time_s), ask("readout", at=time_s)
            panel, screen = page["panels"][0], screen_at(case, time_s)
            report = " ".join(parts_at(case, time_s, False)[0].lines)
            row, count = rows[panel["time_s"]], np.searchsorted(times_s, time_s + 1e-3)
            state = "uncertain" if row["uncertain"] == "1" else row["state"]
            if count < len(times_s) and times_s[count] - times_s[count - 1] > 4:
                state = "no data" if time_s > times_s[count - 1] else state
            assert panel["state"] == state and BADGES[state][0] in screen and state in report
            assert readout == {name: panel[name] for name in readout}
            shaded = [
                STATES.index(name)
                for name, spans in course["spans"].items()
                if any(-1e-3 <= time_s - start <= width + 1e-3 for start, width in spans)
            ]
            assert state not in course["spans"] or max(shaded) >= STATES.index(state)
            if state != "no data" and row["amplitude_change"]:
                change = f"{float(row['amplitude_change']):+z.0%}".rstrip("%") + "±"
                assert panel["changes"][0].startswith(change)
                assert all(panel["changes"][0] in each for each in (panel["said"], screen, report))
                assert all(panel["by_hand"] in each for each in (screen, report))
            for banner, on_page in zip(banners(case.at(time_s)), page["banners"], strict=True):
                assert banner.text in screen and on_page["line"] in report
            seen.add(state)
    assert {"ok", "alarm"} <= seen and (source != "breaks" or "no data" in seen)


@given(
    st.lists(st.tuples(st.floats(0.1, 6), st.floats(-1, 1), st.sampled_from(STATES))),
    st.integers(1, 40),
)
def test_a_trend_shows_the_worst_state_of_each_span_and_no_data_in_a_break(readings, most):
    trend, holds, time_s = Trend(), [(0, "acquiring")], 0.0
    for step_s, change, state in readings:
        if time_s + step_s - time_s > 4:
            holds.append((time_s, "no data"))
        time_s += step_s
        trend.add(time_s, change, change, state)
        holds.append((time_s, state))
    points = trend.points(0, time_s + 1, most)
    edges_s = np.linspace(0, time_s + 1, len(points.states) + 1)
    for start_s, stop_s, shown in zip(edges_s, edges_s[1:], points.states):
        own = [state for at, state in holds if at <= start_s][-1:]
        own += [state for at, state in holds if start_s < at <= stop_s]
        assert shown == max(own, key=STATES.index)
    assert len(points.states) <= most and not (np.abs(points.percents) > 100.001).any()


def test_the_report_closes_with_the_figure_of_the_display(cli):
    demo = "--scenario", "two-limbs", "--speed", "max", "--duration", 52, "--out", "a.h5"
    traces = cli("demo", *demo, "--json").json["traces"]
    cli("report", "a.h5")
    table = Path("a.html").read_text("utf-8").split("Closing values")[1].split("</table>")[0]
    for row in table.split("<tr>")[2:]:
        assert len(re.findall(r"[-+]\d+±\d+%", row.rpartition("<td>")[0])) <= 2  # one of each kind
    changes = (
        Change(each["amplitude_change"], 0, each["amplitude_change_error"]) for each in traces
    )
    assert all(f"µV {change.amplitude_text}" in table for change in changes)


def test_an_alarm_that_a_kill_cuts_short_has_its_picture_and_its_part_tells_of_it(cli):
    first_part()
    cli(*RESUME, "a.h5", "--scenario", "injured", "--duration", 5)
    cli(*RESUME, "a.h5", "--scenario", "injured", "--duration", 1)
    with Case(Path("a.h5")) as case:
        (alarm,) = spells.alarms_of(case)
        (reading,) = case.at(spells.clearest_time_s(case, alarm)).readings
    assert reading.state == "alarm" and reading.estimate.sweeps
    Path("alone").mkdir()
    shutil.copy("a.part3.h5", "alone")
    cli("report", "alone/a.part3.h5", "--out", "a.html")
    assert "The case ended in an alarm" in Path("a.html").read_text("utf-8")


def test_a_fault_has_a_banner_while_it_lasts_whether_or_not_it_was_acknowledged():
    rig, samples = simulate(10)
    lost = "the stimulator was lost"
    actions = [
        (),
        (sephil.Action("fault", lost), sephil.Action("lasting faults", lost)),
        (sephil.Action("acknowledge"),),
        (sephil.Action("fault", "a slow disk"), sephil.Action("lasting faults", "")),
        (sephil.Action("acknowledge"),),
    ]
    chunks = [sephil.Chunk(part, actions=own) for part, own in zip(np.split(samples, 5), actions)]
    record("a.h5", rig.stream, rig.analysis(), chunks)
    with Case(Path("a.h5")) as case:
        found = [[each.text for each in banners(case.at(at_s))] for at_s in (3, 5, 7, 9.9)]
    assert found[0] == found[1] == [f"FAULT: {lost}"] and found[3] == []
    assert re.fullmatch("EARLIER, NOT ACKNOWLEDGED: .* FAULT: a slow disk", *found[2])


def test_an_alarm_that_recovered_unacknowledged_is_still_told():
    with Case(EXAMPLE) as case:
        (banner,) = banners(case.at(None))
    assert banner.kind == "lasting" and "NOT ACKNOWLEDGED" in banner.text and "ALARM" in banner.text


def test_a_frozen_or_killed_run_is_never_ok_and_only_a_killed_one_can_be_resumed(cli):
    resume = *RESUME, "a.h5", "--scenario", "clear", "--duration", 1
    with process("demo", "--scenario", "response-grows", "--speed", 8, "--out", "a.h5") as run:
        next(line for line in run.stdout if " baseline " in line)
        with served("a.h5") as ask, Case(Path("a.h5")) as case:
            eventually(
                lambda: (now := ask("state")["panels"][0])["state"] == "ok" and now["outlook"]
            )
            for ending, status in ((signal.SIGSTOP, "stalled"), (signal.SIGKILL, "cut off")):
                os.kill(run.pid, ending)
                eventually(lambda status=status: ask("state")["status"] == status)
                panel, screen = ask("state")["panels"][0], screen_at(case, None)
                assert (panel["state"], panel["outlook"]) == ("stale", "")
                assert "[stale]" in screen and "NOT LIVE" in screen and "to alarm" not in screen
                assert cli(*resume).refuses("suspended") == (status == "stalled")
    assert Path("a.part2.h5").exists()


def test_monitoring_goes_on_with_a_full_disk_or_damaged_corrections(cli):
    first_part()
    Path("a.corrections.json").write_text("{")
    injured = *RESUME, "a.h5", "--scenario", "injured", "--duration", 5

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    command = [*SEPHIL, *RESUME, "a.h5", "--scenario", "loss-in-hum", "--duration", "45"]
    run = subprocess.run(command, capture_output=True, text=True, preexec_fn=fill_the_disk)
    assert run.returncode == 1 and "ALARM" in run.stdout and "recording stopped" in run.stdout
    assert cli(*injured, "--no-record", "--json").json["traces"][0]["state"] == "alarm"
    assert "move other/b.h5 beside a.h5" in cli(*injured, "--out", "other/b.h5").err
    Path("other/b.h5").rename("b.h5")
    with Case(Path("a.h5")) as case:
        assert case.paths == [Path("a.h5"), Path("b.h5")]


def test_extract_and_a_replay_take_the_whole_case(cli):
    with_a_break(cli)
    info = cli("info", "a.h5", "--json").json
    for part in ("a.h5", "a.part2.h5"):
        replay = cli("run", "--source", part, "--speed", "max", "--json").json
        assert (replay["events"], replay["samples"]) == (info["events"], info["samples"])
        assert replay["traces"][0]["amplitude_change"] == info["traces"][0]["amplitude_change"]
    whole = cli("extract", "a.part3.h5", "--json").json
    assert (whole["stimuli"], whole["gaps"], whole["mixed"]) == (info["stimuli"], 2, "time")


def test_no_correction_is_lost_between_two_views_and_no_interpretation_in_silence(cli):
    def correct(times_s):
        with Case(Path("example.h5")) as case:
            for time_s in times_s:
                case.correct(Correction("left tibial", "Cz'-Fz", "P37", None, time_s), True)

    shutil.copy(EXAMPLE, ".")
    views = [threading.Thread(target=correct, args=[range(at, 24, 2)]) for at in (0, 1)]
    [view.start() for view in views]
    [view.join() for view in views]
    with served("example.h5") as one, served("example.h5") as other:
        assert len(one("state")["corrections"]) == 24
        assert one("interpret", {"text": "A loss.", "before": ""})["saved"]
        assert other("interpret", {"text": "No loss.", "before": ""}) == 400
    assert "added" in cli("report", "example.h5", "--interpretation", "It <came> back.").err
    assert html.escape("A loss.\n\nIt <came> back.") in Path("example.html").read_text("utf-8")
