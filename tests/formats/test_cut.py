"""Sweeps that are already cut, and files that hold only an average."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas
import pybv
import pytest
from scipy import io

import sephil
from tests.helpers import READS_NOTICES, TIBIAL, is_right, notices, recording_columns

pytestmark = READS_NOTICES

mne.set_log_level("error")
PRIMARY, _, ONSETS = recording_columns()
ROWS = np.arange(-100, 600)
SWEEPS, TIME_MS = PRIMARY[ONSETS[:, None] + ROWS], ROWS / 5
INFO = mne.create_info(["Cz"], 5000, "eeg")
SCALE = "--uv-per-count", 1


def epochs_of(sweeps, start_s=-0.02):
    return mne.EpochsArray(1e-6 * sweeps[:, None], INFO, tmin=start_s)


def text(heading, *columns):
    np.savetxt("a.csv", np.column_stack(columns), "%.6g", ",", header=heading, comments="")
    return "a.csv"


def saved(save, name):
    save(name)
    return name


def brainvision(sweeps, more=""):
    pybv.write_brainvision(
        data=1e-6 * sweeps.reshape(1, -1),
        sfreq=5000,
        ch_names=["Cz"],
        fname_base="a",
        folder_out=".",
    )
    with open("a.vmrk", "a") as file:
        for at in range(len(sweeps)):
            file.write(f"Mk{2 * at + 1}=New Segment,,{700 * at + 1},1,0\n")
            file.write(f"Mk{2 * at + 2}=Time 0,,{700 * at + 101},1,0\n")
    Path("a.vhdr").write_text(
        re.sub("DataFormat=", f"{more}DataFormat=", Path("a.vhdr").read_text("utf-8")), "utf-8"
    )
    return "a.vhdr"


NAMES = [f"Sweep {at} (uV)" for at in range(len(SWEEPS))]
FORMS = {
    "mne": lambda: [saved(epochs_of(SWEEPS).save, "a-epo.fif")],
    "eeglab": lambda: [saved(epochs_of(SWEEPS).export, "a.set")],
    "brainvision": lambda: [brainvision(SWEEPS)],
    "columns": lambda: [text(",".join(["Time (ms)", *NAMES]), TIME_MS, SWEEPS.T)],
    "bare columns": lambda: [text("", TIME_MS / 1e3, SWEEPS.T), *SCALE],
    "from the stimulus on": lambda: [text(",".join(NAMES), SWEEPS.T[100:600]), "--rate", 5000],
    "after it": lambda: [text(",".join(["t", *NAMES]), TIME_MS[150:], SWEEPS.T[150:])],
    "rows": lambda: [text("", np.vstack([TIME_MS, SWEEPS])), *SCALE],
    "pandas": lambda: [saved(pandas.DataFrame(SWEEPS, columns=TIME_MS).to_csv, "a.csv"), *SCALE],
    "rows with headings": lambda: [
        text(",".join(["trial", *(f"{ms:g} ms" for ms in TIME_MS)]), ONSETS, SWEEPS), *SCALE
    ],
    "bare rows": lambda: [
        text("", SWEEPS), *SCALE, "--layout", "rows", "--rate", 5000, "--sweep-start-ms", -20
    ],
    "stacked": lambda: [saved(epochs_of(SWEEPS).to_data_frame().to_csv, "a.csv"), *SCALE],
    "matlab": lambda: [
        saved(lambda name: io.savemat(name, {"x": SWEEPS, "t": TIME_MS}), "a.mat"), *SCALE
    ],
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_cut_sweeps_are_read_and_say_what_they_cost(cli, form):
    result = cli("extract", *TIBIAL, *FORMS[form](), "--json").json
    assert is_right(result, len(ONSETS)) and result["accepted"] == len(ONSETS)
    assert "no alarms" in notices(result) and not result["gaps"]
    assert {event["kind"] for event in result["events"]} == {"notice"}


def test_nothing_crosses_a_seam():
    offsets = np.random.default_rng(0).uniform(-1e4, 1e4, (len(SWEEPS), 1))
    spoilt = SWEEPS + offsets
    spoilt[:, -40:] = 1e5  # after the window, and just before the next sweep
    clean, other = (
        sephil.analyse(epochs_of(each), nerve="tibial").estimates[0] for each in (SWEEPS, spoilt)
    )
    np.testing.assert_allclose(other.waveform_uv, clean.waveform_uv, atol=1e-5)
    with pytest.raises(sephil.InputError, match="continuous"):
        sephil.analyse(epochs_of(SWEEPS), method="rlm", nerve="tibial")


@pytest.mark.parametrize("first", [0, 100])
def test_a_tail_alone_is_no_response_even_without_a_time_before_the_stimulus(first):
    ms = TIME_MS.clip(0)
    tail = 300 * (ms < 0.5) + 40 * np.exp(-ms / 15) * np.cos(ms / 8)
    sweeps = np.random.default_rng(0).normal(0, 2, (80, 700)) + tail * (TIME_MS >= 0)
    estimate = sephil.analyse(
        epochs_of(sweeps[:, first:], TIME_MS[first] / 1e3), nerve="tibial"
    ).estimates[0]
    assert not estimate.present and not estimate.peaks


def test_they_replay_from_a_recording(cli):
    first = cli("extract", *TIBIAL, *FORMS["mne"](), "--out", "a.h5", "--json").json
    assert cli("extract", "a.h5", "--json").json == first | {"files": []}
    assert "already cut, from -20 to 119.8 ms" in cli("info", "a-epo.fif").out


def test_a_bare_matrix_that_may_be_sweeps_is_not_guessed_at(cli):
    assert cli("extract", *TIBIAL, text("", SWEEPS.T), "--rate", 5000, *SCALE).refuses("--layout")


@pytest.mark.parametrize("form", ["text", "mne", "brainvision"])
def test_an_average_gets_its_peaks_and_no_verdict(cli, form):
    mean = SWEEPS.mean(axis=0)
    name = {
        "text": lambda: text("Time (ms),Cz (uV)", TIME_MS, mean),
        "mne": lambda: saved(epochs_of(SWEEPS).average().save, "a-ave.fif"),
        "brainvision": lambda: brainvision(mean[None], "Averaged=YES\n"),
    }[form]()
    result = cli("extract", *TIBIAL, name, "--json").json
    trace = result["traces"][0]
    assert abs(trace["latency_ms"] - 37.8) < 0.8 and abs(trace["amplitude_uv"] - 3.86) < 0.3
    assert (trace["verdict"], trace["present"]) == ("cannot tell", False)
    assert "only an average" in trace["reason"] and "only an average" in notices(result)


def test_a_measured_average_has_its_n20(cli, shared):
    result = cli("extract", shared / "median-sep-average.csv", "--nerve", "median", "--json").json
    assert result["traces"][0]["latency_ms"] == pytest.approx(19.3, abs=0.3)
