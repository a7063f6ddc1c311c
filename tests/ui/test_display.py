import shlex
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from rich.cells import cell_len

import sephil
from sephil.ui.display.canvas import Canvas
from sephil.ui.display.plot import Plot
from sephil.ui.display.review import Cursor, state_at
from sephil.ui.display.screen import frame
from sephil.ui.display.viewer import VIEWS, Viewer
from tests.helpers import EXAMPLE, ROOT, SEPHIL, eventually

needs_tmux = pytest.mark.skipif(not shutil.which("tmux"), reason="needs tmux")


def shown(path, seconds, size=(80, 24), **look):
    with sephil.open(path) as recording:
        board = state_at(recording, round(seconds * recording.rate_hz))
    return frame(board, Viewer("title", {}, **look), *size).lines()


@contextmanager
def in_tmux(*arguments):
    def tmux(*command):
        return subprocess.run(
            ["tmux", "-u", "-S", "socket", *command], capture_output=True, text=True
        ).stdout

    def wait_for(text):
        return eventually(lambda: text in (screen := tmux("capture-pane", "-p")) and screen)

    command = f"{shlex.join([*SEPHIL, *map(str, arguments)])}; echo status $?; cat"
    tmux("-f", "/dev/null", "new-session", "-d", "-x", "80", "-y", "24", command)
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
    with sephil.open(EXAMPLE) as recording:
        cursor, states = Cursor(recording, 0), []
        for _ in recording.events:
            cursor.press("n")
            states.append(state_at(recording, cursor.sample).readings[0].state)
        after = {"baseline": "ok", "warning": "warning", "alarm": "alarm", "normal": "ok"}
        assert all(
            after.get(event.kind, state) == state for event, state in zip(recording.events, states)
        )
        cursor.press("p")
        assert cursor.sample == recording.events[-2].sample + 1 and "alarm" in states


@needs_tmux
def test_a_live_run_by_its_keys(cli):
    with in_tmux(
        "demo", "--scenario", "injury", "--speed", 5, "--duration", 900, "--out", "a.h5"
    ) as (tmux, wait_for):
        wait_for("press a")
        eventually(lambda: tmux("display-message", "-p", "#{window_bell_flag}").strip() == "1")
        tmux("send-keys", "a", "n", "[b]é", "Enter")
        assert "press a" not in wait_for("note: [b]é ".rstrip() + "\n")
        for keys, text in (
            ("p", "STIMULATION PAUSED"),
            ("p4", "last second"),
            ("?", "95% band"),
            ("byqy", "status 0"),
        ):
            tmux("send-keys", keys)
            wait_for(text)
    live = cli("info", "a.h5", "--json").json["events"]
    assert {"alarm", "acknowledge", "note", "pause", "resume"} <= {event["kind"] for event in live}
    assert cli("run", "--source", "a.h5", "--speed", "max", "--json").json["events"] == live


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
