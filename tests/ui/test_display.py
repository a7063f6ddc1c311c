import re
import shlex
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from rich.cells import cell_len

import sephil
from sephil.simulation.wires import PseudoTerminal
from sephil.storage.case import Case
from sephil.ui.display.canvas import Canvas, Plot
from sephil.ui.display.review import Review
from sephil.ui.display.screen import frame
from sephil.ui.display.state import VIEWS, Viewer
from tests import wire
from tests.helpers import EXAMPLE, ROOT, SEPHIL, TIBIAL, eventually

needs_tmux = pytest.mark.skipif(not shutil.which("tmux"), reason="needs tmux")


def shown(path, seconds, size=(80, 24), **look):
    with Case(path) as recording:
        board = Review(recording, seconds).shown()
        return frame(board, Viewer("title", {}, **look), *size).lines()


@contextmanager
def in_tmux(*arguments, job_control=False):
    def tmux(*command):
        return subprocess.run(
            ["tmux", "-u", "-S", "socket", *command], capture_output=True, text=True
        ).stdout

    def wait_for(text):
        return eventually(lambda: text in (screen := tmux("capture-pane", "-p")) and screen)

    command = f"trap : INT; {shlex.join([*SEPHIL, *map(str, arguments)])}; echo status $?; cat"
    shell = "bash --norc --noprofile" if job_control else command
    tmux("-f", "/dev/null", "new-session", "-d", "-x", "80", "-y", "24", shell)
    if job_control:
        tmux("send-keys", shlex.join([*SEPHIL, *map(str, arguments)]), "Enter")
    try:
        yield tmux, wait_for
    finally:
        tmux("kill-server")


def test_a_line_lands_on_the_right_dots():
    canvas = Canvas(2, 1)
    Plot(canvas, canvas.box, (0, 4), (0, 4), axes=False).line(
        np.array([0, 4.0]), np.array([0.01, 0.01]), ""
    )
    assert canvas.lines() == ["⣀⣀"]


def test_text_is_cut_to_its_box_and_cannot_steer_the_terminal():
    canvas = Canvas(9, 2)
    canvas.write(canvas.box, 0, "\x1b[2J[red]")
    canvas.write(canvas.box, 1, "x左の足左の足")
    assert canvas.lines() == [" [2J[red]", "x左の足… "]


@pytest.mark.parametrize("size", [(80, 24), (200, 60), (40, 14), (12, 3)])
@pytest.mark.parametrize("view", range(len(VIEWS)))
def test_every_view_fills_any_terminal_exactly(view, size):
    for path, seconds in ((EXAMPLE, 0), (EXAMPLE, 40), (ROOT / "tests/data/format-1.h5", 15)):
        assert [cell_len(line) for line in shown(path, seconds, size, view=view)] == [
            size[0]
        ] * size[1]


def test_states_are_plain_without_colour():
    start, calm, alarm = ("\n".join(shown(EXAMPLE, seconds)) for seconds in (1, 28, 42))
    assert "[acquiring]" in start and "no sweeps" in start and "P37" not in start
    assert (
        "[ok]" in calm and "◂P37" in calm and "◂N45" in calm and "░" in calm and "ALARM" not in calm
    )
    assert "!!! ALARM: left tibial" in alarm and "[!!! ALARM !!!]" in alarm


def test_review_jumps_between_events():
    with Case(EXAMPLE) as recording:
        review, states = Review(recording, 0), []
        for _ in recording.events:
            review.press("n")
            states.append(review.shown().readings[0].state)
        after = {"baseline": "ok", "warning": "warning", "alarm": "alarm", "normal": "ok"}
        assert all(
            after.get(event.kind, state) == state for event, state in zip(recording.events, states)
        )
        review.press("p")
        assert review.time_s == recording.events[-2].time_s and "alarm" in states


def test_an_alarm_keeps_the_scale_and_says_one_thing():
    calm, alarm = (shown(EXAMPLE, seconds) for seconds in (28, 42))
    tops = [next(line for line in lines if "┤" in line)[:5] for lines in (calm, alarm)]
    screen = "\n".join(alarm)
    assert tops[0] == tops[1] and re.search(r"(amplitude|µV) -\d\d±\d+%", screen)
    assert "no response" not in screen and "cannot tell" not in screen
    assert re.search("[˙·.]{3}", screen)  # the baseline
    # The estimate is a solid line: whatever its shape, it has dots in both halves of every column.
    left, right = 0b01000111, 0b10111000
    columns = zip(*(line[6:] for line in alarm if line[5] in "│┤"))
    dots = [[ord(cell) - 0x2800 for cell in column if "⠁" <= cell <= "⣿"] for column in columns]
    assert len(dots) == 74
    assert all(any(cell & half for cell in column) for column in dots for half in (left, right))


def test_the_waterfall_and_the_raw_view_have_axes_and_negative_can_be_up():
    waterfall, raw = ("\n".join(shown(EXAMPLE, 40, view=view)) for view in (2, 3))
    assert re.search(r"±[\d.]+ µV.*─40─.*ms", waterfall) and re.search(r"µV└.*-0.5 s.*now", raw)
    for negative_up, order in ((False, ["P37", "N45"]), (True, ["N45", "P37"])):
        screen = "\n".join(shown(EXAMPLE, 28, negative_up=negative_up))
        assert re.findall(r"◂(\w+)", screen) == order


def test_a_key_shows_the_plain_average_beside_the_estimate():
    viewer = Viewer("", {})
    assert viewer.handle("w") and viewer.with_average
    plain, without = (shown(EXAMPLE, 28, with_average=each) for each in (True, False))
    counts = [
        sum(line.count("+") for line in lines if line[5] in "│┤") for lines in (plain, without)
    ]
    assert counts[0] > 30 and counts[1] == 0 and "+ plain average" in plain[1]


def test_an_artifact_that_hides_the_peak_is_shaded_and_explained_everywhere(cli):
    options = ("--scenario", "artifact-only", "--duration", 15, "--speed", "max", "--out", "a.h5")
    trace = cli("demo", *options, "--json").json["traces"][0]
    assert trace["verdict"] == "cannot tell" and "artifact covers" in trace["reason"]
    screen = cli("review", "a.h5").out
    assert "cannot tell (none above" in screen and "µV): the stimulus artifact" in screen
    assert "╱╱╱" in screen
    cli("report", "a.h5")
    assert trace["reason"] in Path("a.html").read_text(encoding="utf-8")


def test_four_limbs_fit_one_small_screen(cli):
    cli("demo", "--device", "four-limbs", "--duration", 6, "--speed", "max", "--out", "a.h5")
    lines = cli("review", "a.h5").out.splitlines()
    assert re.search("left tibial +right tibial +left median +right median", "\n".join(lines))
    assert sum(line.count("[acq.]") for line in lines) == 12 and len(lines) <= 24


@needs_tmux
def test_an_alarm_by_its_keys(cli):
    options = ("--scenario", "first-peaks-fall", "--speed", 6, "--duration", 900, "--out", "a.h5")
    with in_tmux("demo", *options) as (tmux, wait_for):
        assert "stimulator firing, 20 mA, 0.3 ms" in wait_for("press a")
        eventually(lambda: tmux("display-message", "-p", "#{window_bell_flag}").strip() == "1")
        tmux("send-keys", "a", "n", "[b]é", "Enter")
        assert "press a" not in wait_for("note: [b]é\n")
        for keys, text, alarm in (
            ("p", "STIMULATION PAUSED", True),
            ("?", "95% band", True),
            ("?pb", "END THE ALARM", True),
            ("x+++", "current: 20 to 21.5 mA", True),
            ("b", "for all traces", True),
            ("Right", "for left tibial", True),
            ("y", "against the first: amplitude -", False),
            ("u", "[!!! ALARM !!!]", True),
            ("q", "End this run?", True),
            ("n4", "last second", True),
            ("qy", "status 0", False),
        ):
            tmux("send-keys", keys)
            assert ("!!! ALARM: left" in wait_for(text)) == alarm, keys
    live = cli("info", "a.h5", "--json").json
    assert {"acknowledge", "pause", "resume", "current", "undo baseline"} <= {
        e["kind"] for e in live["events"]
    }
    assert (
        cli("run", *TIBIAL, "--source", "a.h5", "--speed", "max", "--json").json["events"]
        == live["events"]
    )
    assert wire.kinds(live, "current") == ["current"]  # for all three steps
    cli("export", "a.h5")
    # Undo brings the first baseline back, and makes no third.
    assert len(Path("a-baselines.csv").read_text().splitlines()) == 1 + 2


@needs_tmux
def test_time_goes_on_while_the_amplifier_is_unplugged(cli):
    with (
        wire.simulator("--serial", "--speed", 3, "--fault", "restart@4+900") as (_, options),
        in_tmux("run", *options, "--out", "a.h5") as (tmux, wait_for),
    ):
        for age in ("1", "4"):
            wait_for(f"last valid {age} s ago")
            tmux("send-keys", "n", age, "Enter")
        assert len(set(re.findall(r"(\d\d:\d\d:\d\d) note", wait_for("note: 4\n")))) == 2
        tmux("send-keys", "C-c")
        wait_for("status 0")
    live = cli("info", "a.h5", "--json").json["events"]
    first, second = (event["time_s"] for event in live if event["kind"] == "note")
    assert second - first == pytest.approx(3, abs=1)
    assert (
        cli("run", *TIBIAL, "--source", "a.h5", "--speed", "max", "--json").json["events"] == live
    )


@needs_tmux
def test_a_lost_stimulator_stays_in_view_until_it_is_armed_again(cli):
    port = PseudoTerminal(Path("box"))
    with (
        wire.simulator("--serial") as (_, options),
        in_tmux("run", *options, "--stimulator", "ttl:box", "--arm", "--out", "a.h5") as (
            tmux,
            wait_for,
        ),
    ):
        wait_for("stimulator firing")
        port.close()
        wait_for("press a")
        tmux("send-keys", "ap")
        wait_for("nothing is firing")
        screen = wait_for("acknowledge\n")
        assert "stimulator LOST" in screen and "FAULT: the stimulator was lost" in screen
        tmux("send-keys", "Ry")
        wait_for("not back")
        with closing(PseudoTerminal(Path("box"))):
            tmux("send-keys", "R")
            assert "stimulator LOST" in wait_for("Arm the stimulator again?")
            tmux("send-keys", "y")
            assert "!!!" not in wait_for("stimulator firing")
            tmux("send-keys", "qy")
            wait_for("status 1")
    assert not wire.kinds(cli("info", "a.h5", "--json").json, "pause", "resume")


@needs_tmux
def test_ctrl_z_stops_stimulation_until_a_key_resumes_it():
    def last_stimulus():
        with sephil.open("a.h5") as recording:
            return recording.table("stimuli")["sample"].max(initial=0), recording.samples

    with (
        wire.simulator("--serial", "--stimulator", "pulsepal") as (_, options),
        in_tmux("run", *options, "--out", "a.h5", job_control=True) as (tmux, wait_for),
    ):
        wait_for("stimulator firing")
        eventually(lambda: last_stimulus()[0])
        tmux("send-keys", "C-z")
        assert "research use only" not in wait_for("Stopped")
        with sephil.open("a.h5") as recording:
            (pause,) = (event for event in recording.events if event.kind == "pause")
        assert pause.text == "sephil was suspended"
        tmux("send-keys", "fg", "Enter")
        wait_for("STIMULATION PAUSED")
        back = last_stimulus()[1]
        eventually(lambda: last_stimulus()[1] > back + 10_000)
        assert last_stimulus()[0] < pause.sample + 1000
        tmux("send-keys", "p")
        eventually(lambda: last_stimulus()[0] > back)
        tmux("send-keys", "qy")
        wait_for("Recorded to")


@needs_tmux
def test_a_corrected_peak_lies_beside_the_recording_and_is_marked_everywhere(cli):
    shutil.copy(EXAMPLE, "a.h5")
    before = cli("info", "a.h5", "--json").json["traces"][0]["peaks"]
    with in_tmux("review", "a.h5") as (tmux, wait_for):
        wait_for("c correct")
        tmux("send-keys", "c", "Up", "Enter")
        wait_for("◂P37*")
    moved, second = cli("info", "a.h5", "--json").json["traces"][0]["peaks"]
    assert moved["manual"] and moved["latency_ms"] - before[0]["latency_ms"] == pytest.approx(
        4, abs=0.21
    )
    assert second == before[1] and Path("a.h5").read_bytes() == EXAMPLE.read_bytes()
    cli("export", "a.h5")
    cli("report", "a.h5")
    assert re.search(rf"P37,{moved['latency_ms']},.*manual", Path("a-peaks.csv").read_text("utf-8"))
    assert "<td>manual</td>" in Path("a.html").read_text("utf-8")


@needs_tmux
def test_review_by_its_keys():
    with in_tmux("review", EXAMPLE) as (tmux, wait_for):
        wait_for("1:05  auto")
        for keys, text in (
            (["Down"], "0:05  auto"),
            (["Right", "Right"], "0:09  auto"),
            (["n"], "[ok]"),
            (["q"], "status 0"),
        ):
            tmux("send-keys", *keys)
            screen = wait_for(text)
    assert "auto" not in screen
