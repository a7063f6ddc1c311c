"""The files of animal and slice laboratories: all that their formats say is read."""

import shutil
from pathlib import Path

import edfio
import eeglabio.epochs
import h5py
import mne
import numpy as np
import pybv
import pytest
import scipy.io

import sephil
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder
from tests.formats import writers
from tests.formats.test_lab_formats import ONSETS, PRIMARY, SWEEPS, TIME_S, TRIGGER, cell
from tests.helpers import READS_NOTICES, TIBIAL, eventually, is_right, notices, simulate

pytestmark = READS_NOTICES
KEPT = np.delete(np.arange(len(PRIMARY)), range(ONSETS[20] - 300, ONSETS[20] - 250))
COUNT, PULSES = len(ONSETS), TRIGGER[ONSETS[:, None] + np.arange(-50, 550)]


@pytest.fixture
def extract(cli):
    return lambda *arguments: cli("extract", *TIBIAL, *arguments, "--json")


def write_csv(headings, columns):
    np.savetxt("a.csv", np.transpose(columns), "%.6f", ",", header=",".join(headings), comments="")


@pytest.mark.parametrize("named", ["session", "{}", "{}/structure.oebin"])
def test_open_ephys_follows_its_sample_numbers_across_a_loss(extract, named):
    result = extract(named.format(writers.open_ephys(PRIMARY, ONSETS, KEPT))).json
    assert is_right(result, COUNT) and result["gaps"] == 1


def test_intan_s_digital_input_is_the_trigger_and_its_counter_shows_a_loss(extract):
    writers.intan(PRIMARY, TRIGGER, KEPT)
    result = extract("a.rhs").json
    assert is_right(result, COUNT) and result["gaps"] == 1 and "DIGITAL-IN" in result["onsets"]


@pytest.mark.parametrize("options", [("--trigger", "markers"), ("--trigger", "Sync")])
def test_spike2_s_level_counts_once_and_its_slow_trigger_is_read(extract, options):
    writers.spike2(PRIMARY, np.column_stack([ONSETS, ONSETS + 200]).ravel(), TRIGGER[::2])
    assert is_right(extract("a.smr", "--primary", "Cz", *options).json, COUNT)
    Path("a.smr").write_bytes(Path("a.smr").read_bytes()[:9000])
    assert extract("a.smr").refuses("is whole")


def test_axon_s_comments_are_no_stimuli_and_a_channel_times_its_episodes(extract):
    late = np.arange(COUNT) % 3 * 10
    episodes = np.stack([SWEEPS, 5 * PULSES], axis=2)
    episodes[7, :, 1] = 0
    writers.axon(np.array([np.roll(each, by, axis=0) for each, by in zip(episodes, late)]), tags=1)
    result = extract("a.abf", "--trigger", "IN1", "--window-ms", 10, 100).json
    assert is_right(result, COUNT) and result["rejected"] == 1


def test_winwcp_s_rejected_records_are_left_out(extract):
    is_rejected = np.arange(COUNT) % 2 == 0
    writers.winwcp(SWEEPS[:, :512] * np.where(is_rejected, -3, 1)[:, None], is_rejected)
    result = extract("a.wcp", "--sweep-start-ms", -10).json
    assert is_right(result, COUNT) and result["rejections"] == {"marked as bad": is_rejected.sum()}


@pytest.mark.parametrize(
    "options", [("--sweep-start-ms", -10), ("--marker-delay-ms", 10), ("--trigger", "artifact")]
)
def test_cut_sweeps_are_timed_anew(extract, options):
    pulse = 80 * (TIME_S == 0) * ("artifact" in options)
    write_csv(["time (ms)", *["Cz (uV)"] * COUNT], [1e3 * TIME_S + 10, *(SWEEPS + pulse)])
    assert is_right(extract("a.csv", *options).json, COUNT)


def test_rows_that_bear_the_names_of_electrodes_are_not_averaged_together(extract):
    lines = [",".join(["name", *(f"{1e3 * each:.1f} ms" for each in TIME_S)])]
    for sweep in SWEEPS:
        lines += [",".join([name, *map(str, own)]) for name, own in (("Cz", sweep), ("Fz", -sweep))]
    Path("a.csv").write_text("\n".join(lines))
    result = extract("a.csv", "--uv-per-count", 1, "--primary", "Cz").json
    assert is_right(result, COUNT) and result["channels"] == ["Cz", "Fz"]


def raw_with(lines):
    info = mne.create_info(["Cz", *lines], 5000, ["eeg", *["stim"] * len(lines)])
    return mne.io.RawArray([1e-6 * PRIMARY, *lines.values()], info, verbose=False)


def test_of_several_trigger_channels_none_is_taken_unasked():
    is_late = np.arange(len(TRIGGER)) > ONSETS[25] - 9
    early, late = TRIGGER * ~is_late, TRIGGER * is_late
    assert (
        sephil.analyse(raw_with({"A": 0 * TRIGGER, "B": TRIGGER}), nerve="tibial").stimuli == COUNT
    )
    with pytest.raises(sephil.InputError, match=r"A \(25\), B \(\d+\).*--trigger"):
        sephil.analyse(raw_with({"A": early, "B": late}), nerve="tibial")
    with pytest.raises(sephil.InputError, match="several stimulus codes"):
        sephil.analyse(raw_with({"A": TRIGGER, "B": late, "C": TRIGGER + 2 * late}), nerve="tibial")


def test_a_port_whose_words_are_negative_keeps_its_codes():
    codes = 1 + np.cumsum(np.diff(TRIGGER, prepend=0) > 0) % 2
    result = sephil.analyse(raw_with({"A": codes * TRIGGER - 32768}), nerve="tibial", by="code")
    assert result.groups["group"].tolist() == ["1", "2"]


def test_fieldtrip_s_units_follow_its_header_and_one_short_trial_spoils_no_other(extract):
    trials = [np.array([sweep, 0 * sweep]) for sweep in SWEEPS]
    times = [TIME_S[None]] * COUNT
    trials[3], times[3] = trials[3][:, :99], times[3][:, :99]
    header = {"label": cell(["EMG", "Cz"]), "chanunit": cell(["mV", "uV"])}
    data = {"trial": cell(trials), "time": cell(times), "label": cell(["Cz", "EMG"]), "hdr": header}
    scipy.io.savemat("a.mat", {"data": data})
    result = extract("a.mat", "--primary", "Cz").json
    assert is_right(result, COUNT) and result["rejected"] == 1


def test_a_matrix_takes_the_labels_beside_it(extract):
    fields = {"x": np.column_stack([TRIGGER, PRIMARY]), "fs": 5000, "labels": cell(["TRIG", "Cz"])}
    scipy.io.savemat("a.mat", fields)
    assert is_right(extract("a.mat", "--uv-per-count", 1).json, COUNT)


def test_an_eeglab_epoch_is_of_the_event_at_its_time_zero(extract):
    events = np.column_stack([50 + 600 * np.arange(COUNT), np.tile([0, 1], (COUNT, 1))])
    arguments = 1e-6 * SWEEPS[:, None], 5000, events, TIME_S[0], TIME_S[-1], ["Cz"], {"stim": 1}
    eeglabio.epochs.export_set("a.set", *arguments)
    content = scipy.io.loadmat("a.set", simplify_cells=True)
    for at in range(0, COUNT, 5):
        later = content["event"][at] | {"type": "resp", "latency": 600 * at + 400}
        content["event"].append(later)
        content["epoch"][at]["eventtype"] = cell(["stim", "resp"])
    content["event"].sort(key=lambda each: each["latency"])
    for name in ("event", "epoch"):
        rows = content[name]
        content[name] = np.array([tuple(r.values()) for r in rows], [(k, object) for k in rows[0]])
    scipy.io.savemat("a.set", {key: value for key, value in content.items() if key[0] != "_"})
    assert is_right(extract("a.set", "--code", "stim").json, COUNT)


def brainvision(name="a"):
    data = 1e-6 * np.array([PRIMARY, TRIGGER])
    events = np.column_stack([ONSETS + 50, 0 * ONSETS + 1])
    pybv.write_brainvision(
        data=data,
        sfreq=5000,
        ch_names=["Cz", "Aux"],
        fname_base=name,
        folder_out=".",
        events=events,
    )


def test_bids_says_which_channel_is_the_trigger(extract):
    brainvision("sub-1_eeg")
    Path("sub-1_channels.tsv").write_text("name\ttype\nCz\tEEG\nAux\tTRIG\n")
    assert is_right(extract("sub-1_eeg.vhdr").json, COUNT)


@pytest.mark.parametrize("name", ["a.edf", "a.eeg", "a_raw.fif"])
def test_a_file_that_was_cut_short_says_so(cli, extract, name):
    brainvision()
    raw_with({"TRIG": TRIGGER}).save("a_raw.fif", verbose="error")
    signals = [
        edfio.EdfSignal(each, 5000, label=label, physical_dimension="uV")
        for label, each in (("Cz", PRIMARY), ("TRIG", TRIGGER))
    ]
    edfio.Edf(signals).write("a.edf")
    assert "shorter" not in notices(extract(name).json)
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size // 16 * 8])
    outcome = extract(name)
    assert outcome.refuses("is whole") or "shorter than" in notices(outcome.json)


@pytest.mark.parametrize(
    "lacks", [np.arange(len(PRIMARY)) % 10 < 4, np.random.default_rng(0).random(len(PRIMARY)) < 0.4]
)
def test_a_table_that_lacks_many_rows_has_no_lower_rate_and_no_usable_sweep(cli, extract, lacks):
    columns = np.array([np.arange(len(PRIMARY)) / 5000, PRIMARY, TRIGGER])[:, ~lacks]
    write_csv(["time (s)", "Cz (uV)", "TRIG"], columns[:, :6000])
    assert cli("info", "a.csv", "--json").json["rate_hz"] == 5000
    assert extract("a.csv").refuses()


def test_a_refusal_says_what_was_assumed_and_blames_the_clock_for_markers_outside(extract):
    shutil.move(writers.open_ephys(PRIMARY, ONSETS + 10**6, KEPT), "late")
    assert extract("late").refuses("same clock")
    write_csv(["time (ms)", "Cz (uV)"], [(np.arange(-90, 990) / 9).round(1), np.zeros(1080)])
    assert extract("a.csv", "--primary", "C3").refuses("read as an average", "--layout")


def test_a_live_recording_is_read_rightly_beside_a_handle_of_the_user_s():
    rig, samples = simulate(40)
    pipeline, recorder = sephil.Pipeline(rig.stream, rig.analysis()), Recorder(Path("a.h5"), print)
    recorder.start(Header(rig.stream, pipeline.settings, pipeline.traces, pipeline.montage.labels))
    with h5py.File("a.h5", swmr=True) as theirs, sephil.open("a.h5") as ours:
        raw = theirs["raw"]
        for stop in range(40_000, len(samples), 40_000):
            recorder.add_chunk(sephil.Chunk(samples[stop - 40_000 : stop]))
            eventually(lambda stop=stop: ours.refresh() or ours.samples == stop)
            raw.refresh()
            np.testing.assert_array_equal(ours.raw(stop - 99, stop), samples[stop - 99 : stop])
    recorder.close()


@pytest.mark.parametrize("decay_ms", [0.2, 0.6, 1.0])
@pytest.mark.parametrize(("latency_ms", "earliest_ms"), [(3, 1.8), (4, 3.5), (5, 3.8)])
def test_a_field_potential_keeps_its_size_behind_a_large_artifact(
    latency_ms, earliest_ms, decay_ms
):
    time_ms, onsets = np.arange(1000) / 20, 10_000 * np.arange(2, 32)
    rise = (time_ms / latency_ms - 0.55).clip(0) / 0.45
    artifact = np.where(time_ms < 0.2, 5000, -1500 * np.exp(-(time_ms - 0.2) / decay_ms))
    for size_uv in (890, 0):
        lead = np.random.default_rng(0).normal(0, 20, onsets[-1] + 9000)
        lead[onsets[:, None] + np.arange(1000)] += artifact - size_uv * rise**2 * np.exp(
            2 - 2 * rise
        )
        peaks = {"N1": (earliest_ms, latency_ms + 2)}
        found = sephil.extract(lead, None, onsets, 20_000, peaks=peaks, stimulus_hz=2)
        assert found.has_first_peak == bool(size_uv)
        if size_uv:
            assert found.latency_ms == pytest.approx(latency_ms, rel=0.06)
            assert found.amplitude_uv == pytest.approx(size_uv, rel=0.06)


@pytest.mark.parametrize("tail_uv", [-1500, -300, 300, 1500])
@pytest.mark.parametrize("decay_ms", [1.5, 4, 10])
def test_a_lasting_tail_is_within_a_field_potentials_error_or_it_cannot_be_told(tail_uv, decay_ms):
    time_ms, onsets = np.arange(1000) / 20, 4000 * np.arange(2, 22)
    rise = (time_ms / 4 - 0.55).clip(0) / 0.45
    artifact = np.where(time_ms < 0.2, 5000, tail_uv * np.exp(-(time_ms - 0.2) / decay_ms))
    lead = np.random.default_rng(0).normal(0, 20, onsets[-1] + 4000)
    lead[onsets[:, None] + np.arange(1000)] += artifact - 890 * rise**2 * np.exp(2 - 2 * rise)
    found = sephil.extract(lead, None, onsets, 20_000, peaks={"N1": (2.8, 6)}, stimulus_hz=5)
    if found.has_first_peak:
        assert found.amplitude_uv == pytest.approx(890, abs=3 * found.amplitude_error_uv)
    else:
        assert found.verdict == "cannot tell" and "tail" in found.reason


def test_a_blank_that_is_given_stands_before_a_field_potential():
    peaks = {"N1": (4, 8)}
    assert sephil.Settings(peaks=peaks).blanked_ms == pytest.approx(1.2)
    assert sephil.Settings(peaks=peaks, blank_ms=3).blanked_ms == 3
