"""An exam from its first pulse to its report, and under its operator's keys."""

import io
import threading
from pathlib import Path

import numpy as np
import pytest

import sephil
from sephil.runner.exam import Exam, Order
from sephil.simulation.subject import recruitment
from sephil.ui.display.exam import frame
from sephil.ui.display.state import Viewer
from tests import wire
from tests.helpers import eventually, notices
from tests.runner.bench import Bench


def test_an_exam_through_lsl_and_a_pulse_pal_finds_the_current_and_replicates(cli):
    Path("one.toml").write_text('[settings]\nlevels = { "left knee" = "peripheral" }\n')
    simulated = "--lsl", "exam", "--stimulator", "pulsepal", "--scenario", "two-limbs"
    with wire.simulator(*simulated) as (_, options):
        given = "--ma-per-volt", 4, "--most-ma", 35, "--stimulus-hz", 9, "--code", 1, "--sweeps", 30
        result = cli(
            "exam", *options, *given, "--device", "one.toml", "--out", "a.h5", "--json"
        ).json
    with sephil.open("a.h5") as recording:
        currents = recording.table("stimuli")["current_ma"]
    assert currents[0] == 2 and recruitment(currents[-1], 0.3) > 0.88 and currents.max() <= 35
    assert result["traces"][0]["latency_ms"] == pytest.approx(9, abs=0.5)
    assert [each["sweeps"] for each in result["groups"] if each["by"] == "block"] == [30, 30]
    assert {each["kind"] for each in result["events"]} == {"notice"}
    cli("report", "a.h5")
    page = Path("a.html").read_text("utf-8")
    assert all(text in page for text in ("by current (mA)", "they agree", "the full response"))


def test_an_exam_needs_arming_and_a_ceiling(cli):
    assert cli("exam", "--source", "sim").refuses("--arm")
    with wire.simulator("--serial", "--stimulator", "pulsepal") as (_, options):
        assert cli("exam", *options, "--ma-per-volt", 4, "--no-record").refuses("--most-ma")


def test_with_an_external_stimulator_it_says_what_to_set_and_waits(cli, monkeypatch):
    assert not cli(
        "demo", "--scenario", "injury", "--speed", "max", "--duration", 20, "--out", "a.h5"
    ).status
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    outcome = cli("exam", "--source", "a.h5", "--no-record")
    assert outcome.refuses("its input has ended")
    assert [f"at {ma} mA, and press Enter" in outcome.err for ma in (2, 3, 4, 5)] == [1, 1, 1, 0]


class Watched(Bench):
    """It calls `at[n]` once it has given n pulses."""

    def __init__(self):
        super().__init__()
        self.at = {}

    def fire(self, pulse):
        super().fire(pulse)
        self.at.get(len(self.fired), lambda: None)()


def labels_of(bench):
    return list(dict.fromkeys(pulse.label for _, pulse in bench.fired))


def test_the_operator_keeps_a_current_repeats_a_step_and_skips_one(cli):
    bench, log = Watched(), []
    with bench.connect(record="a.h5") as rig:
        exam = Exam(rig, 40, log.append)
        orders = {23: Order.KEEP, 30: Order.REPEAT, 80: Order.SKIP}
        bench.at = {count: lambda order=order: exam.order(order) for count, order in orders.items()}
        exam.carry_out()
        shown = "\n".join(frame(exam, log, Viewer("bench", {}), 120, 30).lines())
    assert len(bench.fired) == 80 and set(bench.currents[22:]) == {bench.currents[22]}
    assert labels_of(bench) == [
        "search",
        "replication 1",
        "replication 1, attempt 2",
        "replication 2",
    ]
    result = cli("info", "a.h5", "--json").json
    assert [g["sweeps"] for g in result["groups"] if g["by"] == "block"] == [40, 10] * 2
    assert "perhaps below the plateau" in notices(result)
    assert all(text in shown for text in ("against the current", "1: N20", "left  research"))


def test_a_pause_holds_at_once_until_it_is_ended_and_quitting_keeps_what_there_is(cli):
    bench = Watched()
    with bench.connect(record="a.h5") as rig:
        exam = Exam(rig, 40, print)
        bench.at = {7: lambda: exam.run.pause(True), 20: lambda: exam.order(Order.QUIT)}
        (work := threading.Thread(target=exam.carry_out)).start()
        eventually(lambda: exam.run.is_paused)
        work.join(0.5)
        assert len(bench.fired) == 7
        assert "PAUSED" in "".join(frame(exam, [], Viewer("", {}), 80, 24).lines())
        exam.run.pause(False)
        work.join()
    assert len(bench.fired) == 20 and np.diff([at for at, _ in bench.fired]).min() > 600
    assert "ended early" in notices(cli("info", "a.h5", "--json").json)


@pytest.mark.parametrize(("width", "height"), [(1, 1), (30, 8), (80, 24), (250, 70)])
def test_the_display_fits_any_terminal(width, height):
    with Bench().connect() as rig:
        exam = Exam(rig, 10, print)
        exam.carry_out()
        lines = frame(exam, ["a note"] * 9, Viewer("", {}), width, height).lines()
    assert len(lines) == height and {len(line) for line in lines} == {width}
