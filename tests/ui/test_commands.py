import re
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import sephil
from sephil.drivers.profile import TABLES, read_profile
from sephil.extraction.published.methods import METHODS
from sephil.runner.plan import make_plan
from sephil.ui.options import PANELS
from tests.helpers import EXAMPLE, ROOT, TIBIAL

PROFILE = """
[amplifier]
source = "sim"

[settings]
method = "rls"
parameters = { taps = 4 }
band_hz = false
"""


@pytest.mark.parametrize(("nerve", "latency_ms"), [("tibial", 37), ("median", 20)])
def test_the_demo_finds_the_peak(cli, nerve, latency_ms):
    result = cli("demo", "--duration", 30, "--speed", "max", "--nerve", nerve, "--json").json
    assert (result["rate_hz"], result["samples"], result["stimuli"], result["gaps"]) == (
        5000,
        150_000,
        143,
        0,
    )
    assert result["accepted"] + result["rejected"] == 143 and result["channels"][1:] == [
        "A1-Fz",
        "TRIG",
    ]
    trace = result["traces"][0]
    assert trace["site"] == f"left {nerve}" and trace["latency_ms"] == pytest.approx(
        latency_ms, abs=1.5
    )
    assert [str(path) for path in Path("recordings").iterdir()] == result["files"]


def test_reanalysis_goes_to_a_new_file(cli):
    assert (
        cli(
            "extract",
            EXAMPLE,
            "--duration",
            9,
            "--method",
            "rlm",
            "--param",
            "taps=4",
            "--out",
            "b.h5",
        ).status
        == 0
    )
    with sephil.open("b.h5") as new, sephil.open(EXAMPLE) as old:
        assert (new.settings.parameters["taps"], new.settings.sites) == (4, old.settings.sites)
        assert (new.raw() == old.raw(0, new.samples)).all()


def test_compare_shows_every_method(cli):
    outcome = cli("compare", EXAMPLE, "--duration", 12, "--out", "plot.png")
    assert all(re.search(rf"│ {method} +│ 5\d", outcome.out) for method in METHODS), outcome
    assert Path("plot.png").stat().st_size > 20_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_profile_sets_options_and_flags_override_it(cli, encoding):
    Path("p.toml").write_text(PROFILE, encoding=encoding, newline="\r\n")
    cli(
        "run",
        *TIBIAL,
        "--device",
        "p.toml",
        "--param",
        "forgetting=0.999",
        "--duration",
        3,
        "--speed",
        "max",
        "--out",
        "a.h5",
    )
    with sephil.open("a.h5") as recording:
        settings = recording.settings
    assert (settings.method, settings.band_hz) == ("rls", None)
    assert (settings.parameters["taps"], settings.parameters["forgetting"]) == (4, 0.999)


@pytest.mark.parametrize(
    "line",
    ['nerve = "MEDIAN"', 'nerve\u00a0=\u00a0"median"', 'Nerve = " median "  # für die Prüfung'],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_profile_as_people_type_it(line, encoding):
    Path("p.toml").write_text(f"[Settings]\n{line}\ninverted = True\n", encoding)
    assert make_plan([Path("p.toml")], {}).settings() == sephil.Settings(
        nerve="median", inverted=True
    )


@pytest.mark.parametrize(
    ("ending", "start"),
    [
        ("csv", b"site,channel"),
        ("PNG", b"\x89PNG"),
        ("json", b"{"),
        ("edf", b"0   "),
        ("h5", b"\x89HDF"),
    ],
)
def test_the_ending_chooses_the_format(cli, ending, start):
    assert cli("extract", EXAMPLE, "--duration", 4, "--out", f"a.{ending}").status == 0
    assert Path(f"a.{ending}").read_bytes().startswith(start) and not list(Path().glob(".*"))


def test_curly_quotes_are_named_and_a_key_of_endless_dots_is_refused_at_once(cli, monkeypatch):
    Path("p.toml").write_text("[settings]\nnerve = “median”\n", "utf-8")
    assert cli("demo", "--device", "p.toml").refuses("line 2", "straight quotes")
    monkeypatch.setattr("tomllib.loads", None)
    for line in ("{} = 1", "[{}]", "x = {{ y = 1, {} = 1 }}"):
        Path("p.toml").write_text(line.format("a." * 100_000 + "a"))
        assert cli("demo", "--device", "p.toml").refuses("dots")


def test_a_live_run_keeps_its_recording_beside_any_other_format(cli):
    assert cli("demo", "--out", "a.xlsx").refuses(".h5, .csv")
    result = cli("demo", "--duration", 3, "--speed", "max", "--out", "a.csv", "--json").json
    assert result["files"][:2] == ["a.h5", "a.csv"]


def test_check_judges_each_channel_and_records_nothing(cli):
    good = cli("check", "--source", "sim", "--json").json
    assert [each["verdict"] for each in good["channels"]] == ["good", "good"]
    assert 2 < good["channels"][0]["mains_uv"] < 5 and good["artifacts"][0]["size_uv"] > 100
    assert good["triggers"][0]["rate_hz"] == pytest.approx(5.1, abs=0.01)
    assert "its tail reaches" in cli("check", "--source", "sim", "--scenario", "artifact-only").out
    assert not list(Path().iterdir())
    time_s, noise = np.arange(10_000) / 5000, np.random.default_rng(0).normal(0, 2, 10_000)
    columns = noise + 90 * np.sin(2 * np.pi * 60 * time_s), 0 * noise, noise.clip(-3, 3), 50 * noise
    np.savetxt("a.txt", np.column_stack(columns))
    bad = cli(
        "check", *TIBIAL, "--source", "a.txt", "--rate", 5000, "--uv-per-count", 1, "--json"
    ).json
    verdicts = [each["verdict"].partition(":")[0] for each in bad["channels"]]
    assert (
        verdicts == ["much mains", "flat", "clipping", "noisy"] and not bad["triggers"][0]["count"]
    )


def test_help_groups_the_options(cli):
    headings = re.findall(r"^(\w+):$", cli("run", *TIBIAL, "--help").out, re.MULTILINE)
    assert headings == [*PANELS, "Output"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[amplifier]\nbaudrate = 9600", "'baudrate'. Did you mean 'baud'"),
        ('[amplifier]\nchannels = "many"', "key 'channels'"),
        ("[stimulator]\ncurrent_ma = 500", "current_ma is 500"),
        ("[stimulator]\narmed = true", "'armed'"),
        ("[amplifer]\n", "'amplifier'"),
        ("baud = 9600", "needs a heading"),
        ("[amplifier]\nrate_hz = 5000,5", "line 2"),
        ('[settings]\nsites = [{ name = "a", cod = 1 }]', "cod"),
        ('[settings]\nmethod = "rls"\nparameters = { tap = 1 }', "'tap'"),
    ],
)
def test_profile_mistakes_are_named(cli, text, message):
    Path("p.toml").write_text(text)
    assert cli("demo", "--device", "p.toml", "--duration", 1, "--speed", "max").refuses(message)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "devices").glob("*.toml")), ids=lambda path: path.stem
)
def test_shipped_profiles_are_valid_even_with_every_hint_switched_on(path):
    Path("all.toml").write_text(
        re.sub(r"^# (\w+ = )", r"\1", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    )
    assert read_profile(path).keys() == read_profile(Path("all.toml")).keys()
    assert make_plan([path], {}).settings().stimulus_hz == (
        4.7 if "spikerbox" in path.stem else 5.1
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run", "--source"),
        ("run --source sim --primary Oz", "1 Cz'-Fz, 2 A1-Fz"),
        ("run --source sim --primary 1 --reference 1", "both a primary and a reference"),
        ("run --source sim --arm", "--arm"),
        ("demo --scenario flood", "injury"),
        ("demo --speed fast", "--speed"),
        ("demo --duration -1", "--duration"),
        ("demo --window-ms 0 99999", "window_ms"),
        ("demo --channels 5000", "channels"),
        ("demo --rate 1e7", "rate_hz"),
        ("demo --site left", "1=left"),
        ("demo --level A1-Fz=thalamic", "peripheral, spinal"),
        ("demo --injury above-cortical", "above-spinal"),
        ("demo --device knee", "arm, four-limbs, leg"),
        ("demo --out /proc/none/a.h5", "--out"),
        ("extract none.edf", "does not exist"),
        ("simulate", "--lsl NAME or --serial"),
        ("simulate --serial --fault fire@1", "Choose from"),
    ],
)
def test_a_wrong_call_names_its_cause(cli, command, message):
    assert cli(*shlex.split(command)).refuses(message)


def test_every_setting_is_documented():
    text = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    assert [
        field.name
        for kind in TABLES.values()
        for field in fields(kind)
        if f"`{field.name}`" not in text
    ] == []


def test_nothing_is_compiled_or_loaded_once_a_run_has_warmed_up():
    code = """
import gc, numba, sephil
from dataclasses import replace
from sephil.runner.warmup import warm_up
from tests.helpers import Scenario, analyse, simulate
from sephil.simulation.scenarios import SCENARIOS

def loaded():
    kernel = numba.core.registry.CPUDispatcher
    return sum(len(each.signatures) for each in gc.get_objects() if type(each) is kernel)

cases = ("auto", 8, "two-limbs"), ("auto", 2, "cautery"), ("rlm", 3, "steady"), ("l1", 3, "steady")
for method, channels, scenario in cases:
    rig, samples = simulate(8, replace(SCENARIOS[scenario], snr_db=5), channels=channels)
    settings = replace(rig.analysis(), method=method, baseline_sweeps=10)
    warm_up(settings)
    before = loaded()
    analyse(rig.stream, settings, [samples[:1], samples[1:77], samples[77:]])
    print(loaded() - before)
"""
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
        == ["0"] * 4
    )
