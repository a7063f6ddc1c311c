"""Other labs' files: read right, or refused with the cause."""

import struct
from pathlib import Path

import edfio
import h5py
import numpy as np
import pytest
from scipy import io, signal

from sephil.formats.read import text
from sephil.intake import textfile
from tests.formats.test_exchange import xdf_chunk, xdf_stream
from tests.helpers import is_right, notices, recording_columns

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
    result = cli("extract", name, *options, "--json").json
    assert (
        is_right(result, len(ONSETS))
        and result["traces"][0]["channel"] == "Cz"
        and not result["gaps"]
    )
    assert cli("extract", name, *options, "--primary", 1).refuses("time or a counter")


@pytest.mark.parametrize("modulus", [256, 1000, 2**16, 2**40])
def test_a_counter_that_skips_is_a_gap_even_where_it_wraps(cli, modulus):
    kept = np.delete(ROWS, np.r_[5100:5107, 31_990:32_010])
    name = save("a.csv", "count,Cz (uV),TRIG", kept % modulus, PRIMARY[kept], TRIGGER[kept])
    result = cli("extract", name, "--rate", 5000, "--json").json
    gaps = [event["text"] for event in result["events"] if event["kind"] == "gap"]
    assert [gap.split()[-3] for gap in gaps] == ["7", "20"] and is_right(result, len(ONSETS))


def test_a_float32_counter_past_its_precision_is_told_and_makes_no_false_gaps(cli):
    counter = (ROWS + 2**24 - 20_000).astype("f4")
    name = save("a.csv", "SampleCounter,Cz (uV),TRIG", counter, PRIMARY, TRIGGER)
    result = cli("extract", name, "--rate", 5000, "--json").json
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
    result = cli("extract", name, "--trigger", label, "--json").json
    assert is_right(result, len(ONSETS)) and "2500 Hz" in notices(result)


def test_a_slow_primary_is_named_with_its_own_rate(cli):
    name = edf([("Cz", 500, signal.resample_poly(PRIMARY, 1, 10)), ("TRIG", 5000, TRIGGER)])
    result = cli("extract", name, "--json").json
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
    result = cli("extract", name, "--json").json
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
    said = notices(cli("extract", "a.xdf", "--json").json)
    assert "--rate 5000" in said and "cut off" in said
    assert is_right(cli("extract", "a.xdf", "--rate", 5000, "--json").json, len(ONSETS))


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
    result = cli("extract", "a.txt", "--json").json
    assert is_right(result, 2 * len(ONSETS)) and result["gaps"] == 1
    Path("b.txt").write_text("\n".join([*lines, head.replace("mV", "µV"), *lines[3:]]), "utf-8")
    assert cli("info", "b.txt").refuses("blocks", "differ")


def test_openbci_text(cli):
    head = "%OpenBCI Raw EXG Data\n%Sample Rate = 5000 Hz\n"
    head += "Sample Index, EXG Channel 0, Timestamp, Marker Channel, Timestamp (Formatted)"
    columns = ROWS % 256, PRIMARY, 9e8 + ROWS // 50 / 100, TRIGGER, ROWS / 5000
    name = save("a.txt", head, *columns, fmt="%.1f, %.4f, %.3f, %.1f, 2000-01-01 12:00:%06.3f")
    result = cli("extract", name, "--json").json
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
    assert is_right(cli("extract", "a.mat", *options).json, len(ONSETS))


@pytest.mark.parametrize(
    "ending", ["mat", "xdf", "edf", "bdf", "vhdr", "fif", "set", "csv", "xdfz"]
)
def test_no_readers_own_exception_reaches_the_user(cli, ending):
    Path(f"a.{ending}").write_bytes(np.random.default_rng(0).bytes(5000))
    outcome = cli("extract", f"a.{ending}")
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
    file = text.read_columns(Path("a.csv"), 5000)
    np.testing.assert_array_equal(file.read(0, file.samples), expected)
    lines[50_000] = "oops,0"
    Path("a.csv").write_text("\n".join(lines), encoding, newline="\r\n")
    assert cli("info", "a.csv", "--rate", 5000).refuses("Line 50003", "oops")


def test_options_that_cannot_apply_and_a_fallback_are_told(cli):
    name = save("a.csv", "Cz (uV),TRIG", PRIMARY, TRIGGER)
    said = notices(
        cli("extract", name, "--rate", 5000, "--stream", "x", "--subject", "s", "--json").json
    )
    assert "--stream, --subject cannot apply" in said
    name = save("b.csv", "Cz (uV)", PRIMARY + 300 * np.isin(ROWS, ONSETS))
    result = cli("extract", name, "--rate", 5000, "--trigger-threshold", 5, "--json").json
    assert result["onsets"] == "the stimulus artifact" and "no trigger channel" in notices(result)
    assert "--trigger-threshold has no effect" in notices(result)
