"""Other labs' files: read right, or refused with the cause."""

import struct
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import edfio
import h5py
import numpy as np
import pytest
from scipy import io, signal

import sephil
from sephil.formats.opening import open_as_told
from sephil.formats.read import text
from sephil.intake import textfile
from sephil.intake.channels import Amplifier
from tests.formats.test_exchange import xdf_chunk, xdf_stream
from tests.helpers import EXAMPLE, TIBIAL, is_right, notices, recording_columns

PRIMARY, TRIGGER, ONSETS = recording_columns()
ROWS = np.arange(len(PRIMARY))


def save(name, heading, *columns, delimiter=",", fmt="%.10g"):
    np.savetxt(name, np.column_stack(columns), fmt, delimiter, header=heading, comments="")
    return name


@pytest.mark.parametrize(
    ("heading", "column", "options"),
    [
        ("Zeit", ROWS / 5000, ()),
        ("x (uV)", 17 + ROWS / 5, ("--rate", 5000)),
        ("n", ROWS, ("--rate", 5000)),
        ("packet", ROWS % 256, ("--rate", 5000)),
        ("host", 1e9 + ROWS // 50 / 100, ("--rate", 5000)),
    ],
)
def test_a_time_or_a_counter_is_never_the_signal(cli, heading, column, options):
    name = save("a.csv", f"{heading},Cz (uV),TRIG", column, PRIMARY, TRIGGER, fmt="%.13g")
    result = cli("extract", *TIBIAL, name, *options, "--json").json
    assert (
        is_right(result, len(ONSETS))
        and result["traces"][0]["channel"] == "Cz"
        and not result["gaps"]
    )
    assert cli("extract", *TIBIAL, name, *options, "--primary", 1).refuses("time or a counter")


@pytest.mark.parametrize("modulus", [256, 1000, 2**16, 2**40])
def test_a_counter_that_skips_is_a_gap_even_where_it_wraps(cli, modulus):
    kept = np.delete(ROWS, np.r_[5100:5107, 31_990:32_010])
    name = save("a.csv", "count,Cz (uV),TRIG", kept % modulus, PRIMARY[kept], TRIGGER[kept])
    result = cli("extract", *TIBIAL, name, "--rate", 5000, "--json").json
    gaps = [event["text"] for event in result["events"] if event["kind"] == "gap"]
    assert [gap.split()[-3] for gap in gaps] == ["7", "20"] and is_right(result, len(ONSETS))


def test_a_float32_counter_past_its_precision_is_told_and_makes_no_false_gaps(cli):
    counter = (ROWS + 2**24 - 20_000).astype("f4")
    name = save("a.csv", "SampleCounter,Cz (uV),TRIG", counter, PRIMARY, TRIGGER)
    result = cli("extract", *TIBIAL, name, "--rate", 5000, "--json").json
    assert not result["gaps"] and "2^24" in notices(result) and is_right(result, len(ONSETS))


def edf(channels, **options):
    signals = [
        edfio.EdfSignal(values, hz, label=label, physical_dimension=unit, physical_range=span)
        for label, hz, values in channels
        for unit, span in [("uV", (-50, 50)) if label == "Cz" else ("", (-32768, 32767))]
    ]
    edfio.Edf(signals, data_record_duration=1, **options).write("a.edf")
    return "a.edf"


@pytest.mark.parametrize("label", ["TRIG", "aux"])
def test_a_slow_trigger_is_held_and_not_interpolated(cli, label):
    name = edf([("Cz", 5000, PRIMARY), (label, 2500, 100 * TRIGGER[::2])])
    result = cli("extract", *TIBIAL, name, "--trigger", label, "--json").json
    assert is_right(result, len(ONSETS)) and "2500 Hz" in notices(result)


def test_a_slow_primary_is_named_with_its_own_rate(cli):
    name = edf([("Cz", 500, signal.resample_poly(PRIMARY, 1, 10)), ("TRIG", 5000, TRIGGER)])
    result = cli("extract", *TIBIAL, name, "--json").json
    assert is_right(result, len(ONSETS)) and "'Cz' was recorded at only 500 Hz" in notices(result)


def test_a_pause_in_edf_is_a_gap_and_moves_no_marker(cli):
    name = edf([("Cz", 5000, PRIMARY)], annotations=[edfio.EdfAnnotation(0, None, "x" * 300)])
    data = bytearray(Path(name).read_bytes())
    data[192:197], size = b"EDF+D", (len(data) - 768) // 12
    for record in range(12):
        pause_s = 7.25 * (record >= 4)
        notes = [f"+{at / 5000 + pause_s:.4f}\x14go" for at in ONSETS if at // 5000 == record]
        said = "\x14\0".join([f"+{record + pause_s}\x14", *notes, ""]).encode()
        data[768 + record * size + 10_000 : 768 + (record + 1) * size] = said.ljust(
            size - 10_000, b"\0"
        )
    Path(name).write_bytes(data)
    result = cli("extract", *TIBIAL, name, "--json").json
    assert is_right(result, len(ONSETS)) and result["gaps"] == 1


def test_xdf_whose_stamps_contradict_its_rate_and_whose_end_is_cut_off(cli):
    fields = {
        "name": "a",
        "type": "EEG",
        "channel_count": 2,
        "nominal_srate": 6500,
        "channel_format": "float32",
    }
    channels = "<channels><channel><unit>uV</unit></channel>"
    channels += "<channel><label>TRIG</label></channel></channels>"
    rows = [struct.pack("<ff", *row) for row in zip(PRIMARY, TRIGGER)]
    body = xdf_stream(1, fields, channels, 9 + ROWS / 5000, rows)
    Path("a.xdf").write_bytes(b"XDF:" + xdf_chunk(1, b"<info></info>") + body + body[-9:])
    said = notices(cli("extract", *TIBIAL, "a.xdf", "--json").json)
    assert "--rate 5000" in said and "cut off" in said
    assert is_right(cli("extract", *TIBIAL, "a.xdf", "--rate", 5000, "--json").json, len(ONSETS))


def test_labchart_text_in_two_blocks_with_comments(cli):
    head = "Interval=\t0.2 ms\nChannelTitle=\tCz\tTrigger\nRange=\t2.000 mV\t10.000 V"
    lines = (
        Path(save("a.txt", head, ROWS / 5000, PRIMARY / 1e3, 5 * TRIGGER, delimiter="\t"))
        .read_text()
        .splitlines()
    )
    lines[7] += "\t#* stimulator on"
    lines[40_000] += "\t#1 lead checked"
    Path("a.txt").write_text("\n".join(2 * lines) + "\n", newline="\r\n")
    result = cli("extract", *TIBIAL, "a.txt", "--json").json
    assert is_right(result, 2 * len(ONSETS)) and result["gaps"] == 1
    Path("b.txt").write_text("\n".join([*lines, head.replace("mV", "µV"), *lines[3:]]), "utf-8")
    assert cli("info", "b.txt").refuses("blocks", "differ")


def test_openbci_text(cli):
    head = "%OpenBCI Raw EXG Data\n%Sample Rate = 5000 Hz\n"
    head += "Sample Index, EXG Channel 0, Timestamp, Marker Channel, Timestamp (Formatted)"
    columns = ROWS % 256, PRIMARY, 9e8 + ROWS // 50 / 100, TRIGGER, ROWS / 5000
    name = save("a.txt", head, *columns, fmt="%.1f, %.4f, %.3f, %.1f, 2000-01-01 12:00:%06.3f")
    result = cli("extract", *TIBIAL, name, "--json").json
    assert is_right(result, len(ONSETS)) and not result["gaps"] and not notices(result)


@pytest.mark.parametrize("form", ["columns", "rows", "vectors", "struct", "7.3"])
def test_matlab(cli, form):
    data = np.column_stack([PRIMARY, TRIGGER])
    content = {
        "columns": {"data": data, "fs": 5000},
        "rows": {"x": data.T, "t": ROWS / 5000},
        "vectors": {"Cz": PRIMARY, "TRIG": TRIGGER, "srate": 5000.0},
        "struct": {"run": {"data": data, "Fs": 5000}},
    }
    if form in content:
        io.savemat("a.mat", content[form])
    else:
        with h5py.File("a.mat", "w", userblock_size=512) as file:
            file["data"], file["fs"] = data.T, [[5000.0]]
    options = ("--primary", 1, "--trigger", 2, "--uv-per-count", 1, "--json")
    assert is_right(cli("extract", *TIBIAL, "a.mat", *options).json, len(ONSETS))


@pytest.mark.parametrize(
    "ending", ["mat", "xdf", "edf", "bdf", "vhdr", "fif", "set", "csv", "xdfz"]
)
def test_no_readers_own_exception_reaches_the_user(cli, ending):
    Path(f"a.{ending}").write_bytes(np.random.default_rng(0).bytes(5000))
    outcome = cli("extract", *TIBIAL, f"a.{ending}")
    assert outcome.refuses(f"a.{ending}") and "Error(" not in outcome.err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_in_pieces_equals_numpys_reading_and_names_a_late_bad_line(cli, monkeypatch, encoding):
    monkeypatch.setattr(textfile, "BLOCK_BYTES", 60_001)
    expected = np.loadtxt(
        save("a.csv", "Cz (uV),TRIG", PRIMARY, TRIGGER), delimiter=",", skiprows=1
    )
    lines = Path("a.csv").read_text().splitlines()
    lines[30_000] += "\n# a remark\n"
    Path("a.csv").write_text("\n".join(lines), encoding, newline="\r\n")
    file = text.read_table(Path("a.csv"))
    np.testing.assert_array_equal(file.read(0, file.rows), expected)
    lines[50_000] = "oops,0"
    Path("a.csv").write_text("\n".join(lines), encoding, newline="\r\n")
    assert cli("info", "a.csv", "--rate", 5000).refuses("Line 50003", "oops")


def test_options_that_cannot_apply_and_a_fallback_are_told(cli):
    name = save("a.csv", "Cz (uV),TRIG", PRIMARY, TRIGGER)
    said = notices(
        cli(
            "extract", *TIBIAL, name, "--rate", 5000, "--stream", "x", "--subject", "s", "--json"
        ).json
    )
    assert "--stream, --subject cannot apply" in said
    name = save("b.csv", "Cz (uV)", PRIMARY + 300 * np.isin(ROWS, ONSETS))
    result = cli("extract", *TIBIAL, name, "--rate", 5000, "--trigger-threshold", 5, "--json").json
    assert result["onsets"] == "the stimulus artifact" and "no trigger channel" in notices(result)
    assert "--trigger-threshold has no effect" in notices(result)


@pytest.mark.parametrize("label", ["Trigger", "Status"])
def test_an_edf_whose_fastest_channel_is_its_trigger_keeps_its_length(cli, label):
    name = edf([("Cz", 2500, signal.resample_poly(PRIMARY, 1, 2)), (label, 5000, TRIGGER)])
    result = cli("extract", *TIBIAL, name, "--json").json
    assert is_right(result, len(ONSETS)) and result["samples"] / result["rate_hz"] == 12


def test_a_structures_fields_keep_their_order_in_matlab_7_3(cli):
    fields = {"right": PRIMARY, "left": 0 * PRIMARY, "TRIG": TRIGGER, "fs": np.array([5000.0])}
    io.savemat("old.mat", {"run": fields})
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        names = np.array([np.array(list(name), "S1") for name in fields], h5py.vlen_dtype("S1"))
        file.create_group("run").attrs["MATLAB_fields"] = names
        for name, values in fields.items():
            file["run"][name] = values[None]
    old, new = (cli("info", name, "--json").json for name in ("old.mat", "new.mat"))
    assert old == new and new["channels"] == ["right", "left", "TRIG"]


@pytest.mark.parametrize("version", ["4", "5"])
def test_labchart_matlab_with_two_blocks_a_slow_channel_and_comments(cli, version):
    counts, count = np.round(PRIMARY * 100) - 7, len(PRIMARY)
    starts = 1 + np.array([[0, 1.1 * count], [count, 2.1 * count], [-2, -2]])
    comments = [[-1, block, onset, 2, 2] for block in (1, 2) for onset in ONSETS]
    content = {
        "data": np.tile(np.append(counts, ROWS[::10] % 7), 2).astype("i2"),
        "datastart": starts, "dataend": np.add(starts, [[count - 1], [count / 10 - 1], [0]]),
        "samplerate": [[5000.0] * 2, [500] * 2, [0] * 2], "tickrate": [[5000.0]] * 2,
        "titles": ["Cz   ", "Force", "Empty"], "unittext": ["N ", "V "],
        "unittextmap": [[2.0] * 2, [1] * 2, [-1] * 2], "blocktimes": [739_000.5, 739_000.6],
        "scaleunits": np.full((3, 2), 1e-8), "scaleoffset": np.full((3, 2), 7.0),
        "com": np.array([[-1, 1, 9, 1, 1], *comments], float), "comtext": ["lead on", "pulse  "],
    }  # fmt: skip
    io.savemat("a.mat", content, format=version)
    result = cli("extract", *TIBIAL, "a.mat", "--primary", "Cz", "--json").json
    assert is_right(result, 2 * len(ONSETS)) and result["gaps"] == 1
    assert result["channels"] == ["Cz", "Force"] and result["started"].startswith(
        "2023-04-24T12:00"
    )


def test_labchart_text_comments_are_markers(cli):
    head = "Interval=\t0.2 ms\nChannelTitle=\tCz\nRange=\t2.000 mV"
    lines = (
        Path(save("a.txt", head, ROWS / 5000, PRIMARY / 1e3, delimiter="\t"))
        .read_text()
        .split("\n")
    )
    for onset in ONSETS:
        lines[3 + onset] += "\t#* pulse 1"
    Path("a.txt").write_text("\n".join(lines))
    assert is_right(cli("extract", *TIBIAL, "a.txt", "--json").json, len(ONSETS))


OPENBCI = {
    "6": "Sample Index, EXG Channel 0, Accel Channel 0, Timestamp, Timestamp (Formatted)",
    "5": "0.0,0.0,0.0,0.0,0.0",
    "4": "%First Column = SampleIndex\n%Other Columns = EEG data in microvolts",
}


@pytest.mark.parametrize("version", OPENBCI)
def test_openbci_stamps_that_stall_are_no_gaps_and_every_version_is_in_microvolts(cli, version):
    head = (
        f"%OpenBCI Raw EEG Data\n%Number of channels = 1\n%Sample Rate = 250 Hz\n{OPENBCI[version]}"
    )
    rows = np.arange(3000)
    stamps_ms = 1.5e12 + np.maximum(rows // 2 * 8, (rows > 900) * 3700)
    save(
        "a.txt",
        head,
        rows % 256,
        PRIMARY[rows],
        0 * rows,
        stamps_ms,
        fmt="%d, %.2f, %.3f, %d, 12:00:53.329",
    )
    file, stream = open_as_told(Path("a.txt"), Amplifier(), ExitStack())
    assert not any(chunk.gap for chunk in file.chunks(500)) and file.samples == 3000
    assert [each.label for each in stream.channels if each.uv_per_count == 1] == ["EXG Channel 0"]


def test_stimuli_and_bad_spans_beside_a_bids_recording_are_used(cli):
    Path(edf([("Cz", 5000, PRIMARY)])).rename("sub-1_task-a_eeg.edf")
    rows = [f"{at / 5000:.3f}\tn/a\tleft leg\t{at}" for at in ONSETS] + ["0\t1.5\tBAD_move\t0"]
    Path("sub-1_task-a_events.tsv").write_text(
        "\n".join(["onset\tduration\ttrial_type\tsample", *rows])
    )
    result = cli("extract", *TIBIAL, "sub-1_task-a_eeg.edf", "--out", "a.h5", "--json").json
    assert is_right(result, len(ONSETS)) and result["rejected"] == 3
    with sephil.open("a.h5") as recording:
        assert recording.table("stimuli")["sample"].tolist() == ONSETS.tolist()
    Path("sub-1_task-a_events.tsv").write_text("onset\tduration\nsoon\t0")
    assert cli("extract", *TIBIAL, "sub-1_task-a_eeg.edf").refuses("Line 2", "'soon'")


@pytest.mark.parametrize("trouble", ["bad length", "bad count", "cut", "reset", "own results"])
def test_xdf_survives(cli, trouble):
    eeg = {
        "name": "a",
        "type": "EEG",
        "channel_count": 1,
        "nominal_srate": 5000,
        "channel_format": "float32",
    }
    marks = eeg | {"type": "Markers", "nominal_srate": 0, "channel_format": "string"}
    unit = "<channels><channel><unit>uV</unit></channel></channels>"
    boundary = xdf_chunk(5, bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4"))
    body = b"XDF:" + xdf_chunk(1, b"<info></info>") + xdf_stream(1, eeg, unit, [], [])
    shift_s = 5000 * (trouble == "reset")  # the marker's sender restarts before its first marker
    body += xdf_stream(2, marks, "", 9000 - shift_s + ONSETS / 5000, [b"\x01\x02go"] * len(ONSETS))
    if trouble == "own results":
        own = marks | {"source_id": "sephil-results a measures"}
        body += xdf_stream(3, own, "", 9000.05 + ONSETS / 5000, [b"\x01\x03nan"] * len(ONSETS))
    for at_s in np.arange(8940.0, 9020, 5):
        moved_s = shift_s * (at_s > 8960)
        body += xdf_chunk(4, struct.pack("<Idd", 2, at_s - moved_s, moved_s))
    for second, part in enumerate(np.split(ROWS, 12)):
        rows = b"".join(struct.pack("<Bdf", 8, 9000 + at / 5000, PRIMARY[at]) for at in part)
        chunk = bytearray(xdf_chunk(3, struct.pack("<IBI", 1, 4, 5000) + rows))
        if second == 4 and trouble.startswith("bad"):
            chunk[0 if trouble == "bad length" else 11] = 77
        body += chunk + boundary
    Path("a.xdf").write_bytes(body + xdf_chunk(4, bytes([1, *[0] * 19]))[:13] * (trouble == "cut"))
    result, is_bad = cli("extract", *TIBIAL, "a.xdf", "--json").json, trouble.startswith("bad")
    assert is_right(result, len(ONSETS)) and result["samples"] == 60_000 - 5000 * is_bad
    assert result["gaps"] == is_bad and ("damaged" in notices(result)) == (
        is_bad or trouble == "cut"
    )


def test_exports_say_when_and_name_no_maker(cli):
    with sephil.open(EXAMPLE) as recording:
        started = datetime.fromisoformat(recording.stream.started)
    cli("export", EXAMPLE, "--out", "a.edf")
    stored = edfio.read_edf("a.edf")
    assert datetime.combine(stored.startdate, stored.starttime) == started.replace(
        microsecond=0, tzinfo=None
    )
    cli("export", EXAMPLE, "--format", "bids", "--out", "study", "--subject", "a")
    (scans,), (sidecar,) = (Path("study").rglob(end) for end in ("*_scans.tsv", "*_eeg.json"))
    assert datetime.fromisoformat(scans.read_text("utf-8-sig").split()[-1]) == started
    assert "Brain" not in sidecar.read_text("utf-8")
