"""MATLAB's arrays, cells and exports, the formats of Neo, and the limits on what is read."""

import itertools
import resource
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import sephil
from tests.helpers import READS_NOTICES, SEPHIL, TIBIAL, is_right, notices, recording_columns

pytestmark = READS_NOTICES

PRIMARY, TRIGGER, ONSETS = recording_columns()
TIME_S = np.arange(-50, 550) / 5000
SWEEPS = PRIMARY[ONSETS[:, None] + np.arange(-50, 550)]
TRIALS = np.stack([SWEEPS, np.random.default_rng(1).normal(size=SWEEPS.shape)], axis=1)
SCALE = "--uv-per-count", 1, "--json"


def cell(items):
    row = np.empty((1, len(items)), object)
    for at, item in enumerate(items):
        row[0, at] = item
    return row


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_three_axes_are_read_in_any_order_and_a_guess_is_told(cli, order):
    scipy.io.savemat("a.mat", {"data": TRIALS.transpose(order), "time": TIME_S})
    result = cli("extract", *TIBIAL, "a.mat", *SCALE).json
    assert is_right(result, len(ONSETS)) and "56 sweeps of 2 channels" in notices(result)


LABELS = cell(["Cz", "Oz"])
FIELDTRIP = {"label": LABELS, "fsample": 5000.0, "trialinfo": np.full((len(ONSETS), 1), 7.0)}
STRUCTURES = {
    "a cell of vectors": {"sweeps": cell(SWEEPS), "t": TIME_S},
    "a cell of matrices": {"sweeps": cell(TRIALS), "t": 1e3 * TIME_S, "labels": LABELS},
    "a cell of channels": {"data": cell([PRIMARY, TRIGGER]), "fs": 5000},
    "FieldTrip": {"d": FIELDTRIP | {"trial": cell(TRIALS), "time": cell([TIME_S] * len(TRIALS))}},
    "FieldTrip's timelock": {"d": FIELDTRIP | {"trial": TRIALS, "time": TIME_S}},
    "Biopac": {
        "data": np.column_stack([PRIMARY / 1e3, 5 * TRIGGER]), "labels": ["Cz", "Stim"],
        "units": ["mV", "Volts"], "isi": 0.2, "isi_units": "ms",
    },
}  # fmt: skip


@pytest.mark.parametrize("name", STRUCTURES)
def test_cells_and_structures(cli, name):
    scipy.io.savemat("a.mat", STRUCTURES[name])
    options = ("--json",) if name == "Biopac" else SCALE + ("--trigger", 2) * ("channels" in name)
    assert is_right(cli("extract", *TIBIAL, "a.mat", *options).json, len(ONSETS))


@pytest.mark.parametrize(
    ("name", "rate_hz", "stimuli"),
    [("tms-biopac.mat", 2000, 21), ("tms-signal.mat", 5000, 46), ("tms-spike2.smr", 5000, 10)],
)
def test_the_laboratories_own_files_open_with_no_option(cli, shared, name, rate_hz, stimuli):
    result = cli("extract", *TIBIAL, shared / "formats" / name, "--json").json
    assert (result["rate_hz"], result["stimuli"]) == (rate_hz, stimuli)
    # Signal's two states are single pulses and pairs.
    assert ("differ in their second pulses" in notices(result)) == ("signal" in name)


def test_spike2_gives_the_sweeps_that_neo_s_own_objects_hold(shared):
    import neo

    path, sweeps = shared / "formats" / "tms-spike2.smr", []
    for segment in neo.io.Spike2IO(path).read_block().segments:
        signal = segment.analogsignals[0]
        onset = signal.time_index(segment.events[0].times[0])
        sweeps.append(signal.rescale("uV").magnitude[onset + 50 : onset + 551, 0])
    own = sephil.analyse(path, band_hz=None, nerve="tibial").estimates[0].average_uv
    assert np.std(own - np.mean(sweeps, axis=0)) < 0.05 * np.std(own)


def test_axon_s_episodes_are_sweeps(cli):
    header = bytearray(6144)  # of version 1: episodic, one channel, 16 bits
    fields = [
        (0, "4s", b"ABF "), (4, "f", 1.83), (8, "h", 5), (10, "i", SWEEPS.size),
        (16, "i", len(SWEEPS)), (40, "i", 12), (92, "i", 12 + (SWEEPS.size * 2 + 511) // 512),
        (96, "i", len(SWEEPS)),
        (120, "h", 1), (122, "f", 200), (138, "i", 600), (244, "f", 10), (252, "i", 32768),
        (412, "15h", *[-1] * 15), (442, "10s", b"Cz"), (602, "8s", b"uV"), (730, "f", 1),
        (922, "f", 1), (1050, "f", 1),
    ]  # fmt: skip
    for at, kind, *values in fields:
        struct.pack_into("<" + kind, header, at, *values)
    data = (SWEEPS * 3276.8).astype("<i2").tobytes()
    episodes = np.column_stack([ONSETS, 0 * ONSETS + 600]).astype("<i4").tobytes()
    Path("a.abf").write_bytes(header + data + bytes(-len(data) % 512) + episodes)
    assert is_right(
        cli("extract", *TIBIAL, "a.abf", "--sweep-start-ms", -10, "--json").json, len(SWEEPS)
    )


def test_without_neo_the_message_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "neo.rawio", None)
    Path("a.smr").write_bytes(b"any")
    assert cli("info", "a.smr").refuses("sephil[neo]")


def nested_cells(name):
    def tags(left):
        flags = struct.pack("<4I", 6, 8, 1, 0) + struct.pack("<4I", 5, 8, 1, 1)
        return struct.pack("<II", 14, 48 * left) + flags + struct.pack("<HH4s", 1, 1, b"a")

    packed = zlib.compress(b"".join(map(tags, range(60_000, 0, -1))) + struct.pack("<II", 14, 0))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    Path(name).write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)


def endless_structure(name):
    with h5py.File(name, "w") as file:
        file.create_group("a")["b"] = h5py.SoftLink("/a")
        file["a/c"] = file["a"]


def wide(cell_text):
    return lambda name: Path(name).write_text((",".join([cell_text] * 300_000) + "\n") * 3)


@pytest.mark.parametrize(
    ("write", "arguments", "limit"),
    [
        (nested_cells, ["a.mat"], "32 deep"),
        (nested_cells, ["a.set"], "32 deep"),
        (endless_structure, ["a.mat"], "32 deep"),
        (wide("1"), ["a.csv"], "100000"),
        (wide("-1.234567890123"), ["a.csv"], "100000 columns"),
        (
            lambda name: Path(name).write_text("a = " + "[" * 50_000),
            ["--device", "a.toml", "x"],
            "8 deep",
        ),
    ],
    ids=["cells", "EEGLAB", "version 7.3", "columns", "long lines", "profile"],
)
def test_what_is_beyond_a_limit_is_refused_under_a_cap_on_memory_and_time(write, arguments, limit):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    write(next(each for each in arguments if "." in each))
    run = subprocess.run(
        [*SEPHIL, "info", *arguments], capture_output=True, text=True, preexec_fn=cap
    )
    assert run.returncode == 2 and limit in run.stderr, run.stderr
