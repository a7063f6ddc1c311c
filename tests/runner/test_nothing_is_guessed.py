"""What changes a result comes from the input or from the user, or sephil asks for it."""

from pathlib import Path

import numpy as np
import pytest

import sephil
from sephil.extraction.published.methods import CANCELLERS
from tests.helpers import EXAMPLE, recording_columns, scene


@pytest.fixture
def table():
    primary, trigger, _ = recording_columns()
    columns = np.column_stack([np.arange(len(primary)) / 5000, primary, trigger])
    np.savetxt("a.csv", columns, "%.6g", ",", header="time,Cz (uV),TRIG", comments="")
    return "a.csv"


def peak_of(outcome):
    return outcome.json["traces"][0]["peaks"][0]["name"]


def test_every_command_that_names_peaks_asks_for_the_nerve(cli, table):
    for command in (
        ("extract", table),
        ("extract", table, "--code", 1),
        ("extract", table, "--site", "1=left"),
        ("extract", table, "--table", "b.csv"),
        ("compare", table),
        ("check", "--source", table),
        ("run", "--source", table),
        ("run", "--source", "serial:none", "--no-record"),
    ):
        assert cli(*command).refuses("--nerve"), command
    assert cli("info", table).status == 0


def test_python_asks_for_the_nerve(table):
    stream = sephil.Stream(5000, (sephil.Channel("a"),))
    for call in (
        lambda: sephil.extract(*scene(), rate_hz=5000),
        lambda: sephil.monitor(*scene(), rate_hz=5000),
        lambda: sephil.analyse(table),
        lambda: sephil.Pipeline(stream),
    ):
        with pytest.raises(sephil.InputError, match="nerve="):
            call()


def test_the_nerve_comes_from_a_profile_a_site_a_recording_or_own_peaks(cli, table):
    Path("arm.toml").write_text('[settings]\nnerve = "median"\n')
    assert peak_of(cli("extract", table, "--device", "arm.toml", "--code", 1, "--json")) == "N20"
    assert peak_of(cli("extract", table, "--site", "1=left ulnar", "--json")) == "N20"
    assert peak_of(cli("extract", table, "--peak", "P1=30:45", "--json")) == "P1"
    assert peak_of(cli("extract", EXAMPLE, "--duration", 4, "--code", 1, "--json")) == "P37"


def test_one_code_of_a_recording_with_several_nerves_needs_its_nerve(cli):
    cli("demo", "--scenario", "four-limbs", "--duration", 3, "--speed", "max", "--out", "a.h5")
    assert cli("extract", "a.h5", "--code", 3).refuses("--nerve")


def test_no_rate_is_assumed():
    for call in (sephil.extract, sephil.monitor):
        with pytest.raises(sephil.InputError, match="Give rate_hz"):
            call(*scene(), nerve="tibial")


@pytest.mark.parametrize("method", CANCELLERS)
def test_a_canceller_needs_the_rate_if_its_output_depends_on_it(method):
    primary, reference, onsets = scene(sweeps=10)

    def cleaned(**rate):
        return sephil.canceller(method, **rate).process(primary, reference, onsets=onsets)

    if np.array_equal(cleaned(rate_hz=5000), cleaned(rate_hz=4096)):
        np.testing.assert_array_equal(cleaned(), cleaned(rate_hz=5000))
    else:
        with pytest.raises(sephil.InputError, match="Give rate_hz"):
            cleaned()
