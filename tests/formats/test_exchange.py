"""Exports, read back with MNE; and other people's files."""

import csv
import struct
from pathlib import Path

import mne
import numpy as np
import pytest
import pyxdf

import sephil
from sephil.formats.read.table import table_file
from sephil.formats.read.text import read_table
from sephil.formats.write import edf
from tests.helpers import (
    EXAMPLE,
    TIBIAL,
    is_right,
    notices,
    recording_columns,
    scene,
    simulate,
    true_onsets,
)

mne.set_log_level("error")
CLEAN = "time (s),Cz (uV),Fz (mV),TRIG\n0.0000,1.5,-0.25,0\n0.0002,2.5,,1\n0.0004,1000.25,3,0\n"
SAVED = {
    "mark": b"\xef\xbb\xbf" + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode(),
    "titles": f"Patient 7, left leg\n2026\n\n{CLEAN}".encode(),
    "blank lines": CLEAN.replace("\n", "\n\n,,,\n").encode(),
    "remarks": CLEAN.replace("TRIG", "TRIG,remark").replace(",1\n", ",1,moved\n").encode(),
    "windows µ": CLEAN.replace("uV", "µV").encode("cp1252"),
    "units row": CLEAN.replace(" (s),Cz (uV),Fz (mV),TRIG", ",Cz,Fz,TRIG\ns,uV,mV,").encode(),
    "dashes": CLEAN.replace("TRIG\n", "TRIG\n---,---,---,---\n").encode(),
    "code page": f"Größe, Prüfung\n{CLEAN}".encode("cp1252"),
    "no-break": CLEAN.replace(" ", "\u00a0").replace(",2", ",\u00a02").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "numpy": ("# " + CLEAN.replace(" (", "(").replace(",,", ",nan,").replace(",", " ")).encode(),
}


@pytest.fixture
def example():
    with sephil.open(EXAMPLE) as recording:
        yield recording


@pytest.mark.parametrize("ending", [".vhdr", ".edf"])
def test_exported_samples_and_events_read_back(cli, example, ending):
    assert cli("export", EXAMPLE, "--out", f"a{ending}").status == 0
    raw = mne.io.read_raw(f"a{ending}")
    assert (raw.info["sfreq"], raw.ch_names) == (example.rate_hz, example.stream.labels)
    np.testing.assert_allclose(
        raw.get_data() * [[1e6], [1e6], [1]], example.microvolts().T, atol=0.01
    )
    stimuli = [note["onset"] for note in raw.annotations if note["description"].endswith("S  1")]
    np.testing.assert_allclose(
        np.array(stimuli) * example.rate_hz, example.table("stimuli")["sample"], atol=0.3
    )
    assert any("alarm" in text for text in raw.annotations.description)
    expected = cli("extract", EXAMPLE, "--duration", 12, "--json").json["traces"][0]["waveform_uv"]
    for trigger in ((), ("--trigger", "markers")):
        again = cli("extract", *TIBIAL, f"a{ending}", "--duration", 12, *trigger, "--json").json
        assert again["traces"][0]["waveform_uv"] == pytest.approx(expected, abs=0.03)


def test_edf_is_written_in_pieces_and_its_padding_is_marked(cli, monkeypatch):
    monkeypatch.setattr(edf, "BLOCK_VALUES", 15_000)
    cli("demo", "--duration", 3.5, "--speed", "max", "--out", "a.h5")
    cli("export", "a.h5", "--format", "edf")
    raw = mne.io.read_raw("a.edf")
    with sephil.open("a.h5") as recording:
        np.testing.assert_allclose(
            1e6 * raw.get_data()[0, :17_500], recording.microvolts()[:, 0], atol=0.01
        )
    assert raw.n_times == 20_000
    assert (raw.annotations[-1]["description"], raw.annotations[-1]["onset"]) == (
        "BAD_ACQ_SKIP",
        3.5,
    )


def test_bids_reads_back_and_a_second_run_joins_the_first(cli, example):
    mne_bids = pytest.importorskip("mne_bids")
    export = ("export", EXAMPLE, "--format", "bids", "--out", "study")
    assert cli(*export).refuses("--subject")
    assert [cli(*export, "--subject", "S-01").status for _ in range(2)] == [0, 0]
    raw = mne_bids.read_raw_bids(
        mne_bids.BIDSPath("S01", task="sep", run=2, root="study", datatype="eeg")
    )
    np.testing.assert_allclose(1e6 * raw.get_data()[0], example.microvolts()[:, 0], atol=0.01)
    assert raw.get_channel_types() == ["eeg", "eeg", "stim"]


def test_to_mne(example):
    raw, epochs, evoked = (example.to_mne(kind) for kind in ("raw", "epochs", "evoked"))
    events = mne.find_events(raw, "TRIG")
    by_mne = mne.Epochs(
        raw, events, tmin=0.01, tmax=0.11, baseline=None, reject_by_annotation=False
    )
    np.testing.assert_allclose(epochs.get_data()[:50], by_mne.get_data()[:50])
    np.testing.assert_allclose(epochs.times, by_mne.times)
    _, latency_s, volts = evoked.get_peak(tmin=0.03, tmax=0.045, mode="pos", return_amplitude=True)
    assert latency_s == pytest.approx(0.037, abs=0.0015) and 0.4e-6 < volts < 2e-6


def test_users_text_stays_text_in_csv_and_html(cli):
    site = "=1+1 <script>[bold]$x^$"
    result = cli(
        "demo", "--duration", 20, "--speed", "max", "--site", f"1={site}", "--out", "a.h5", "--json"
    ).json
    for command in (
        ("export",),
        ("report",),
        ("report", "--out", "a.png"),
        ("report", "--out", "a.pdf"),
    ):
        assert cli(*command, "a.h5").status == 0
    with (
        open("a.csv", encoding="utf-8") as measures,
        open("a-waveforms.csv", encoding="utf-8") as waveforms,
    ):
        last, points = list(csv.DictReader(measures))[-1], list(csv.DictReader(waveforms))
    assert (
        last["site"] == f"'{site}"
        and float(last["latency_ms"]) == result["traces"][0]["latency_ms"]
    )
    final = [float(point["waveform_uv"]) for point in points if point["estimate"] == "final"]
    assert final == pytest.approx(result["traces"][0]["waveform_uv"], abs=1e-6)
    page = Path("a.html").read_text(encoding="utf-8")
    assert (
        "<script>" not in page
        and "&lt;script&gt;" in page
        and "http" not in page.replace("base64", " ").split("<img")[0]
    )
    assert page.count("data:image/png") == 4 and site in cli("review", "a.h5").out
    assert Path("a.png").read_bytes()[1:4] == b"PNG" and Path("a.pdf").read_bytes()[:4] == b"%PDF"


@pytest.mark.parametrize("form", SAVED)
def test_csv_as_people_save_it(form):
    Path("a.csv").write_bytes(SAVED[form])
    file = table_file(read_table(Path("a.csv")), None)
    assert (file.stream.rate_hz, file.stream.labels) == (5000, ["Cz", "Fz", "TRIG"])
    np.testing.assert_array_equal(
        file.stream.scaled(file.read(0, 3)), [[1.5, -250, 0], [2.5, np.nan, 1], [1000.25, 3000, 0]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2.5", "two"), "Line 3"),
        (CLEAN.replace("1.5", "#DIV/0!"), "Line 2"),
        (CLEAN + "0.0006,1,2,3,4\n", "5 values"),
        (CLEAN.replace("0.0004", "0.0002"), "does not rise"),
        ("a;b\n1,234;5\n6;7\n", "thousands"),
        ("a,b\n1,2\n", "--rate"),
        ("only words\n", "no rows of plain numbers"),
    ],
)
def test_a_doubtful_csv_is_refused(cli, text, message):
    Path("a.csv").write_text(text)
    assert cli("info", "a.csv").refuses(message)


def test_a_pair_is_derived_whatever_the_case_and_a_code_is_chosen(cli):
    primary, reference, onsets = scene(noise_uv=1)
    common, codes = 20 * np.sin(np.arange(len(primary)) / 7), np.zeros(len(primary))
    codes[onsets], codes[onsets + 700] = 4, 2
    columns = np.column_stack([primary + common, reference + common, common, codes])
    np.savetxt("a.txt", columns, header="Cz A1 Fz Status")
    options = ("extract", "a.txt", "--rate", 5000, *TIBIAL, "--json")
    options += "--primary", "cz-FZ", "--reference", "2-3"
    assert cli(*options).refuses("'4' (40 times)", "--code")
    assert cli(*options, "--code", 4).refuses("--uv-per-count")
    assert cli(*options, "--code", 9, "--uv-per-count", 1).refuses("No stimulus")
    trace = cli(*options, "--code", 4, "--uv-per-count", 1).json["traces"][0]
    assert trace["channel"] == "Cz-Fz" and trace["amplitude_uv"] == pytest.approx(2, abs=0.3)


def xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_stream(number, fields, description, stamps, rows):
    name = struct.pack("<I", number)
    xml = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    samples = b"".join(struct.pack("<Bd", 8, stamp) + row for stamp, row in zip(stamps, rows))
    header = xdf_chunk(2, name + f"<info>{xml}<desc>{description}</desc></info>".encode())
    return header + xdf_chunk(3, name + struct.pack("<BI", 4, len(stamps)) + samples)


def test_xdf_whose_last_clock_offset_is_corrupt_and_whose_markers_have_two_channels(cli):
    primary, _, onsets = recording_columns(seconds=30)
    eeg = {"name": "amp", "channel_count": 1, "nominal_srate": 5000, "channel_format": "float32"}
    marks = {"name": "marks", "channel_count": 2, "nominal_srate": 0, "channel_format": "string"}
    rows = [b"\x01\x01S\x01\x01" + b"LR"[at % 2 :][:1] for at in range(len(onsets))]
    offsets = [(5.0 * at, 1e-5 * (at % 3)) for at in range(7)] + [(9000.0, 700.0)]
    footer = f"<info><sample_count>{len(primary) - 1}</sample_count></info>"
    Path("a.xdf").write_bytes(
        b"XDF:"
        + xdf_chunk(1, b"<info><version>1.0</version></info>")
        + xdf_stream(
            1, eeg, "", np.arange(len(primary)) / 5000, map(bytes, primary.astype("<f4")[:, None])
        )
        + xdf_stream(2, marks, "", onsets / 5000, rows)
        + b"".join(xdf_chunk(4, struct.pack("<Idd", 1, *each)) for each in offsets)
        + xdf_chunk(6, struct.pack("<I", 1) + footer.encode())
    )
    result = cli("extract", *TIBIAL, "a.xdf", "--uv-per-count", 1, "--json").json
    assert is_right(result, len(onsets)) and result["samples"] == len(primary) - 1
    assert "differ in marker2" in notices(result)


def test_xdf_with_a_drifting_clock_and_markers_that_declare_a_rate(cli):
    rig, samples = simulate(8)
    onsets, volts = (
        np.array(true_onsets(rig)),
        (rig.stream.scaled(samples)[:, :1] * 1e-6).astype("<f4"),
    )
    channel = "<channels><channel><label>Cz</label><unit>volts</unit></channel></channels>"
    eeg = {
        "name": "amp",
        "type": "EEG",
        "channel_count": 1,
        "nominal_srate": 5000,
        "channel_format": "float32",
    }
    marks = eeg | {
        "name": "marks",
        "type": "Markers",
        "nominal_srate": 10_000,
        "channel_format": "string",
    }
    Path("a.xdf").write_bytes(
        b"XDF:"
        + xdf_chunk(1, b"<info><version>1.0</version></info>")
        + xdf_stream(
            1, eeg, channel, 50 + np.arange(len(volts)) / 5010, [row.tobytes() for row in volts]
        )
        + xdf_stream(2, marks, "", 50 + onsets / 5010, [b"\x01\x04stim"] * len(onsets))
    )
    trace = cli("extract", *TIBIAL, "a.xdf", "--out", "a.h5", "--json").json["traces"][0]
    assert trace["amplitude_uv"] == pytest.approx(1.8, abs=0.4)
    with sephil.open("a.h5") as recording:
        assert recording.table("stimuli")["sample"].tolist() == onsets.tolist()


def test_every_public_format_file_opens_as_its_library_reads_it(cli, shared):
    read_by_mne_or_pyxdf = (".bdf", ".edf", ".vhdr", ".xdf")
    paths = [path for path in (shared / "formats").iterdir() if path.suffix in read_by_mne_or_pyxdf]
    for path in paths:
        outcome = cli("info", path, "--json")
        if path.suffix == ".xdf":
            expected = [
                (float(s["info"]["nominal_srate"][0]), len(s["time_stamps"]))
                for s in pyxdf.load_xdf(path)[0]
            ]
        else:
            raw = mne.io.read_raw(path)
            expected = [(raw.info["sfreq"], raw.n_times)]
        assert (outcome.json["rate_hz"], outcome.json["samples"]) in expected
        assert ("too low" in outcome.err) == (outcome.json["rate_hz"] < 1000)
    assert len(paths) > 10


def test_the_real_recording_from_the_command_line(cli, shared):
    options = (
        "--primary",
        "C4",
        "--trigger",
        "markers",
        "--nerve",
        "median",
        "--window-ms",
        0,
        300,
    )
    result = cli(
        "extract", *TIBIAL, shared / "median-sep.vhdr", *options, "--band-hz", 0, 0, "--json"
    ).json
    trace = result["traces"][0]
    assert result["stimuli"] == result["accepted"] == 100
    assert 150 < trace["time_ms"][np.argmin(trace["waveform_uv"])] < 175
