"""Which stimuli are averaged together, and when they came, in every format alike."""

from pathlib import Path

import edfio
import mne
import numpy as np
import pandas
import pytest
import scipy.io

import sephil
from tests.helpers import READS_NOTICES, TIBIAL, is_right, notices, recording_columns, tibial

pytestmark = READS_NOTICES

PRIMARY, TRIGGER, ONSETS = recording_columns()
TIME_MS = np.arange(-50, 550) / 5
SWEEPS = PRIMARY[ONSETS[:, None] + np.arange(-50, 550)]
SIDES = np.resize(["left", "right"], len(ONSETS))
BIDS = "sub-1_task-a_run-1_eeg.edf"


def bids(name="sub-1_task-a_run-1_events.tsv", line=None, filters="", **columns):
    lead = edfio.EdfSignal(PRIMARY, 5000, label="Cz", physical_dimension="uV", prefiltering=filters)
    lines = [] if line is None else [edfio.EdfSignal(line, 5000, label="TRIG")]
    edfio.Edf([lead, *lines]).write(BIDS)
    table = pandas.DataFrame({"onset": ONSETS / 5000, "trial_type": "stim"} | columns)
    table.to_csv(name, sep="\t", index=False, na_rep="n/a")
    return BIDS


def epochs(**given):
    events = np.column_stack([ONSETS, 0 * ONSETS, 1 + (SIDES == "right") * ("event_id" in given)])
    info = mne.create_info(["Cz"], 5000, "eeg")
    return mne.EpochsArray(1e-6 * SWEEPS[:, None], info, events, -0.01, verbose="error", **given)


def stacked(**labels):
    columns = {name: np.repeat(values, 600) for name, values in labels.items()}
    table = {"time": np.tile(TIME_MS / 1e3, len(SWEEPS)), **columns, "Cz (uV)": SWEEPS.ravel()}
    pandas.DataFrame(table).to_csv("a.csv", index=False, float_format="%.4f")
    return "a.csv"


def in_rows(**labels):
    times = pandas.DataFrame(SWEEPS, columns=[f"{each:.1f} ms" for each in TIME_MS])
    pandas.concat([pandas.DataFrame(labels), times], axis=1).to_csv("a.csv", index=False)
    return "a.csv"


def eeglab(**labels):
    fields = {"type": ["stim"] * len(ONSETS), "latency": ONSETS + 1.0, **labels}
    events = np.array(list(zip(*fields.values())), [(name, object) for name in fields])
    sizes = {
        "nbchan": 1.0,
        "pnts": float(len(PRIMARY)),
        "trials": 1.0,
        "srate": 5000.0,
        "xmin": 0.0,
    }
    channels = np.array([("Cz",)], [("labels", object)])
    scipy.io.savemat(
        "a.set", sizes | {"data": PRIMARY[None], "event": events, "chanlocs": channels}
    )
    return "a.set"


WITH_LABELS = {
    "EEGLAB": eeglab,
    "events.tsv": bids,
    "events.tsv and a trigger line": lambda **labels: bids(line=TRIGGER, **labels),
    "stacked": stacked,
    "rows": in_rows,
    "metadata": lambda **labels: epochs(metadata=pandas.DataFrame(labels)),
}


@pytest.mark.parametrize("made", WITH_LABELS.values(), ids=WITH_LABELS)
def test_labels_are_never_pooled_without_a_word_and_marks_are_honoured(made):
    status = np.where(np.arange(len(ONSETS)) < 4, "bad", "good")
    data = made(side=SIDES, status=status)
    told = " ".join((pooled := sephil.analyse(data, uv_per_count=1, nerve="tibial")).notices)
    assert "differ in side" in told and "marks 4 sweeps as bad" in told
    assert pooled.rejections == {"marked as bad": 4}
    left = sephil.analyse(data, uv_per_count=1, code="side=left", nerve="tibial")
    assert left.stimuli == np.sum(SIDES == "left") and "differ" not in " ".join(left.notices)
    groups = sephil.analyse(data, uv_per_count=1, by="side", nerve="tibial").groups
    assert dict(zip(groups["group"], groups["sweeps"])) == {"left": 26, "right": 26}
    with pytest.raises(sephil.InputError, match="--code"):
        sephil.analyse(made(condition=SIDES), uv_per_count=1, nerve="tibial")


def test_labels_and_marks_are_kept_for_a_replay(cli):
    path = bids(side=SIDES, status=np.where(np.arange(len(ONSETS)) == 7, "bad", "good"))
    assert not cli("extract", *TIBIAL, path, "--out", "a.h5").status
    result = sephil.analyse("a.h5", by="side", nerve="tibial")
    assert result.groups["sweeps"].tolist() == [28, 27] and result.rejected == 1


@pytest.mark.parametrize(
    ("columns", "told"),
    [
        ({"sample": ONSETS + 1}, ""),
        ({"onset": (ONSETS / 5000).round(2), "sample": ONSETS}, "disagree"),
        ({"sample": ONSETS // 2}, "disagree"),
        ({"onset": np.append(np.nan, ONSETS[1:] / 5000), "sample": ONSETS}, ""),
    ],
    ids=["counted from 1", "rounded", "at another rate", "n/a"],
)
def test_the_finer_of_two_times_is_followed(columns, told):
    result = sephil.analyse(bids(**columns), nerve="tibial")
    assert result.sweeps["sample"].tolist() == ONSETS.tolist()
    assert ("disagree" in " ".join(result.notices)) == bool(told)


def test_a_row_without_a_time_is_told_and_a_sidecar_may_be_inherited():
    path = bids("task-a_events.tsv", onset=np.append(ONSETS[:-1] / 5000, np.nan))
    assert f"no time in line {len(ONSETS) + 1}" in " ".join(
        sephil.analyse(path, nerve="tibial").notices
    )
    Path("sub-1_channels.tsv").write_text("name\tstatus\nCz\tbad\n")
    assert "marked as bad" in " ".join(sephil.analyse(path, primary="Cz", nerve="tibial").notices)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\t", ";").replace(".", ","),
        lambda text: "Events of run 1\n\n" + text.replace("onset", "Onset (s)"),
        lambda text: text.replace("stim", "STIM\u00a0", 1),
    ],
)
def test_an_events_table_that_was_saved_again_loses_no_stimulus(cli, change):
    path, events = bids(), Path("sub-1_task-a_run-1_events.tsv")
    events.write_text(change(events.read_text()), "utf-16")
    assert is_right(cli("extract", *TIBIAL, path, "--json").json, len(ONSETS))


@pytest.mark.parametrize("button", [2, 256])
def test_a_held_button_neither_hides_a_code_nor_makes_one(button):
    port = TRIGGER + button * (np.arange(len(TRIGGER)) % 10_000 > 6100)
    info = mne.create_info(["Cz", "STI"], 5000, ["eeg", "stim"])
    raw = mne.io.RawArray([1e-6 * PRIMARY, port], info, verbose="error")
    assert sephil.analyse(raw, code=1, nerve="tibial").stimuli == len(ONSETS)
    with pytest.raises(sephil.InputError, match=rf"'1' \({len(ONSETS)} times\), '{button}'"):
        sephil.analyse(raw, nerve="tibial")


@pytest.mark.parametrize(
    ("filters", "told"),
    [
        ("HP:0.1Hz LP:70Hz", "low-pass"),
        ("HP:30Hz LP:1.5kHz", "high-pass"),
        ("HP:1Hz LP:1000Hz", ""),
    ],
)
def test_a_stated_filter_is_told_if_it_shifts_the_peaks(cli, filters, told):
    said = notices(cli("extract", *TIBIAL, bids(filters=filters), "--json").json)
    assert [kind for kind in ("low-pass", "high-pass") if kind in said] == [told] * bool(told)


def test_epochs_answer_to_their_numbers_and_tell_what_was_dropped():
    named = epochs(event_id={"left": 1, "right": 2}).drop([0, 2], verbose="error")
    named.save("a-epo.fif", verbose="error")
    result = sephil.analyse("a-epo.fif", code=1, nerve="tibial")
    assert result.stimuli == 26 and "2 sweeps had been rejected" in " ".join(result.notices)


@pytest.mark.parametrize("offset", range(5))
def test_epochs_that_were_decimated_with_an_offset_keep_their_latency(offset):
    clean = epochs()
    clean.get_data(copy=False)[:, 0] = 1e-6 * (
        2 * tibial(TIME_MS) + 0.02 * (SWEEPS - SWEEPS.mean(axis=0))
    )
    estimate = sephil.analyse(clean.decimate(5, offset, verbose="error"), nerve="tibial").estimates[
        0
    ]
    assert estimate.latency_ms == pytest.approx(TIME_MS[tibial(TIME_MS).argmax()], abs=0.15)


def test_pending_projectors_are_told_and_a_first_remark_costs_no_stimulus():
    info = mne.create_info(["Cz", "Fz"], 5000, "eeg")
    raw = mne.io.RawArray(1e-6 * np.array([PRIMARY, PRIMARY[::-1]]), info, verbose="error")
    raw.set_annotations(mne.Annotations([0.5, *ONSETS / 5000], 0, ["start"] + ["1"] * len(ONSETS)))
    result = sephil.analyse(raw.set_eeg_reference(projection=True, verbose="error"), nerve="tibial")
    assert "projectors" in result.notices[0] and result.sweeps["sample"].tolist() == ONSETS.tolist()


def test_epochs_that_eeglab_marks_for_rejection_are_left_out():
    epochs().export("a.set", verbose="error")
    content = {k: v for k, v in scipy.io.loadmat("a.set").items() if not k.startswith("__")}
    scipy.io.savemat(
        "a.set", content | {"reject": {"rejmanual": 1.0 * (np.arange(len(ONSETS)) < 3)}}
    )
    assert sephil.analyse("a.set", nerve="tibial").rejections == {"marked as bad": 3}


def test_a_layout_is_obeyed_or_refused(cli):
    time_ms = np.arange(-500, 21_000) / 5
    noise = np.random.default_rng(0).normal(0, 0.3, (len(time_ms), 6))
    table = np.column_stack([time_ms, 2 * tibial(time_ms)[:, None] + noise])
    np.savetxt("a.csv", table, "%.3f", ",", header="time (ms),a,b,c,d,e,f", comments="")
    assert is_right(
        cli("extract", *TIBIAL, "a.csv", "--layout", "columns", "--uv-per-count", 1, "--json").json,
        6,
    )
    assert cli("extract", *TIBIAL, stacked(), "--layout", "average").refuses("--layout stacked")
    assert cli("extract", *TIBIAL, bids(), "--layout", "columns").refuses("continuous")


@pytest.mark.parametrize(
    ("step", "late_s", "names", "told"),
    [
        (1, 0, "1", ""),
        (10, 0, "1", "more slowly"),
        (1, 0.004, "1", "disagree"),
        (1, 0, SIDES, "differ"),
    ],
)
def test_a_trigger_channel_is_held_against_the_markers(step, late_s, names, told):
    lead = edfio.EdfSignal(PRIMARY, 5000, label="Cz", physical_dimension="uV")
    line = edfio.EdfSignal(TRIGGER[::step], 5000 / step, label="TRIG")
    texts = np.broadcast_to(names, len(ONSETS)).tolist()
    notes = [edfio.EdfAnnotation(at / 5000 + late_s, None, text) for at, text in zip(ONSETS, texts)]
    edfio.Edf([lead, line], annotations=notes).write("a.edf")
    result = sephil.analyse("a.edf", nerve="tibial")
    assert result.sweeps["sample"].tolist() == ONSETS.tolist()
    assert len(result.notices) == bool(told) and told in "".join(result.notices)
