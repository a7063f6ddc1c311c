"""The file that a user flashes, in simavr. Only `make test-firmware` runs these.

Everything is judged by emulated time, which may pass more slowly than the clock's.
"""

import ctypes
import subprocess
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import sephil
from sephil.drivers.serial import frames
from sephil.intake.channels import Amplifier
from sephil.simulation.amplifier import UV_PER_COUNT
from sephil.simulation.scenarios import Limb, Scenario
from sephil.simulation.wires import PseudoTerminal
from tests.helpers import ROOT, TIBIAL, eventually, simulate, true_onsets

FIRMWARE = ROOT / "devices" / "firmware"
BUILD = FIRMWARE / "build"
CYCLES = 3200  # for each sample: 16 MHz over 5 kHz
PINS, SLOW_LINE = (2, 3), 0
UNSENT = 50  # samples that may still be in the board at the end


def pulses(onsets, pins, cycles):
    """`onsets` are in samples."""
    starts = np.round(np.multiply(onsets, CYCLES)).astype(int)
    edges = zip(starts, np.resize(pins, len(starts)))
    return [(at + cycles * down, pin, 1 - down) for at, pin in edges for down in (0, 1)]


def emulator(counts, events, firmware=BUILD / "sephil-uno.hex"):
    """The command that runs the board on these signed counts."""
    np.pad(counts + 2048, ((0, 0), (0, 8 - counts.shape[1]))).astype("<u2").tofile("signal")
    np.savetxt("events", sorted(events), "%d")
    return [BUILD / "emulator", firmware, "signal", "events", "times"]


def decoded(command):
    decoder = frames.FrameDecoder(Amplifier())
    return decoder, decoder.feed(subprocess.check_output(command))


def random_counts(samples, channels=2):
    counts = np.random.default_rng(0).integers(-2048, 2048, (samples, channels))
    counts[:2] = [[-2048], [2047]]
    return counts


def test_sephil_reads_the_board_and_finds_the_subjects_peak(cli):
    rig, samples = simulate(14.1, Scenario(snr_db=0, limbs=(Limb(), Limb("right"))))
    onsets = [rig.onset(slot) for slot in range(rig.fired)]
    command = emulator(samples[:, :2], pulses(onsets, PINS, CYCLES))  # each lasts 0.2 ms

    def serve(port):
        eventually(port.read)  # sephil has opened the port, which resets a real board
        with subprocess.Popen(command, stdout=subprocess.PIPE) as board:
            while data := board.stdout.read1():
                port.write(data, 60)

    with closing(PseudoTerminal(Path("uno"))) as port:
        (thread := threading.Thread(target=serve, args=[port])).start()
        result = cli(
            "run", *TIBIAL, "--device", ROOT / "devices" / "uno.toml", "--source", "serial:uno",
            "--uv-per-count", UV_PER_COUNT, "--site", "1=left", "--site", "2=right",
            "--duration", 14, "--out", "a.h5", "--json",
        ).json  # fmt: skip
        thread.join()
    with sephil.open("a.h5") as recording:
        np.testing.assert_array_equal(recording.raw()[:, :2], samples[:70_000, :2])
        stimuli = recording.table("stimuli")
    assert (result["rate_hz"], result["gaps"]) == (5000, 0)
    expected = [onset for onset in true_onsets(rig) if onset < 70_000]
    # The board looks at its triggers some 10 µs before the converter holds its input.
    late = stimuli["sample"] - expected
    assert set(late) <= {0, 1} and late.mean() < 0.1
    assert stimuli["site"].tolist() == [at % 2 for at in range(len(expected))]
    time_ms = np.arange(30, 45, 0.01)
    for trace in result["traces"]:
        peak = trace["peaks"][0]
        assert trace["present"] and peak["name"] == "P37"
        assert peak["latency_ms"] == pytest.approx(time_ms[rig.truth(time_ms).argmax()], abs=0.7)


@pytest.mark.parametrize("channels", [2, 4])
def test_every_sample_is_taken_on_time_and_every_short_pulse_is_seen(channels, tmp_path):
    firmware = BUILD / "sephil-uno.hex"
    if channels != 2:
        settings = f"CHANNELS={channels}", "BAUD=1000000", f"BUILD={tmp_path}"
        subprocess.run(["make", "-sC", FIRMWARE, *settings], check=True)
        firmware = tmp_path / firmware.name
    counts, onsets = random_counts(7500, channels), 10 + 23.0037 * np.arange(300)  # at every phase
    decoder, chunks = decoded(emulator(counts, pulses(onsets, PINS, 160), firmware))  # of 10 µs
    received = np.concatenate([chunk.samples for chunk in chunks])
    assert decoder.stream().rate_hz == 5000 and not any(chunk.gap for chunk in chunks)
    assert len(received) >= len(counts) - UNSENT
    np.testing.assert_array_equal(received[:, :-1], counts[: len(received)])
    times = np.loadtxt("times")
    assert np.ptp(times - CYCLES * np.arange(len(times))) < 5e-6 * 16e6  # 5 µs
    marked = np.flatnonzero(received[:, -1])
    assert received[marked, -1].tolist() == [1, 2] * 150
    assert (marked - onsets).min() >= 0 and (marked - onsets).max() < 1.1


def test_the_counter_shows_exactly_what_an_overrun_has_lost():
    counts = random_counts(5000)
    slowed = [(1000 * CYCLES, SLOW_LINE, 1), (2500 * CYCLES, SLOW_LINE, 0)]
    at = lost = 0
    for chunk in decoded(emulator(counts, slowed))[1]:
        if chunk.gap:
            assert chunk.gap.exact
            at, lost = at + chunk.gap.missing, lost + chunk.gap.missing
        np.testing.assert_array_equal(chunk.samples[:, :2], counts[at : at + len(chunk.samples)])
        at += len(chunk.samples)
    assert 500 < lost < 1500 and at >= len(counts) - UNSENT


def test_the_framing_is_plain_c_that_gives_the_same_bytes_on_another_processor():
    Path("board.c").write_text(
        '#include "frames.h"\nuint8_t sent[99]; int count;\n'
        "void frames_put(uint8_t byte) { sent[count++] = byte; }\n"
    )
    strict = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"
    sources = f"-I{FIRMWARE}", FIRMWARE / "frames.c", "board.c"
    subprocess.run(["cc", *strict, "-shared", "-fPIC", *sources, "-o", "board.so"], check=True)
    board = ctypes.CDLL(Path("board.so").resolve())
    board.frames_send_info(ctypes.c_float(5000), ctypes.c_float(0.125), b"Cz,A1")
    board.frames_send_data(1000, 2, (ctypes.c_uint16 * 4)(2048, 2047, 2148 | 1 << 12, 0), 2)
    sent = bytes((ctypes.c_uint8 * ctypes.c_int.in_dll(board, "count").value).in_dll(board, "sent"))
    page = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
    assert all(frame.hex(" ").upper() in page for frame in (sent[:22], sent[22:])) and sent[22:]
