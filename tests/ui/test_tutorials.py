"""Every command in the tutorials, as it is written there, but faster than real time."""

import csv
import re
import shlex
from contextlib import ExitStack
from pathlib import Path

import pytest

from sephil.simulation.subject import recovery
from tests import wire
from tests.helpers import ROOT

SIMULATED = "demo", "exam"


def follow(cli, page):
    """The output of the last call of each command."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)
    printed = {}
    with ExitStack() as second_terminal:
        for line in "".join(blocks).splitlines():
            program, command, *options = shlex.split(line)
            assert program == "sephil"
            if command == "simulate":
                second_terminal.close()
                second_terminal.enter_context(wire.simulator(*options, "--speed", 15))
                continue
            outcome = cli(command, *options, *("--speed", "max") * (command in SIMULATED))
            assert outcome.status == 0, (line, outcome.err)
            printed[command] = outcome.out
    return printed


def test_from_nothing_to_a_report(cli):
    printed = follow(cli, "tutorial.md")
    assert "rig" in printed["devices"]
    assert printed["check"].count("good") == 2 and "5.10 Hz" in printed["check"]
    events = wire.kinds(cli("info", "first.h5", "--json").json, "baseline", "alarm", "recovery")
    assert events == ["baseline", "alarm", "recovery"]
    assert "S01" in Path("first.html").read_text("utf-8")
    assert "N13 kept" in printed["demo"] and Path("mine.toml").exists()


def test_a_file_that_the_user_has(cli):
    assert "5.10 Hz" in follow(cli, "tutorial-file.md")["check"]
    rows = list(csv.DictReader(Path("results.csv").read_text("utf-8-sig").splitlines()))
    assert float(rows[0]["latency_ms"]) == pytest.approx(37, abs=1.5)
    assert Path("mine.png").read_bytes().startswith(b"\x89PNG")


def test_a_recruitment_curve(cli):
    follow(cli, "tutorial-recruitment.md")
    rows = list(csv.DictReader(Path("curve.csv").read_text("utf-8-sig").splitlines()))
    gains = {row["group"]: float(row["gain"]) for row in rows}
    assert gains["6"] < 0.5 < gains["12"] < 1.3 < gains["24"]
    assert Path("curve.png").read_bytes().startswith(b"\x89PNG") and Path("study.pdf").exists()


def test_an_exam_of_both_arms(cli):
    follow(cli, "tutorial-exam.md")
    traces = cli("info", "exam.h5", "--json").json["traces"]
    cortical = [each["latency_ms"] for each in traces if each["level"] == "cortical"]
    assert cortical == pytest.approx([20, 20], abs=1.5)
    page = Path("exam.html").read_text("utf-8")
    assert page.count("gives the full response") == 2 and "THEY DIFFER" not in page


def test_a_recovery_curve_from_a_short_script(cli):
    page, found = (ROOT / "docs" / "tutorial-script.md").read_text("utf-8"), {}
    (script,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(script.splitlines()) < 20
    exec(script, found)
    result = found["result"]
    assert len(result.pair_ratios) == 3 * 4
    for each in result.pair_ratios:
        truth = recovery(result.traces[each.trace].level, each.interval_ms)
        assert each.ratio == pytest.approx(truth, abs=3 * each.ratio_error)
        assert each.ratio_error < 0.3
    follow(cli, "tutorial-script.md")
    assert "Pairs" in Path("recovery.html").read_text("utf-8")
