"""Through the real pyserial, on pseudo-terminals."""

import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import serial

from sephil.drivers.serial import amplifier, chords, frames, spikerbox
from sephil.drivers.serial.port import open_port
from sephil.drivers.serial.protocols import DECODERS
from sephil.intake.channels import Amplifier
from sephil.simulation.rig import SimulatedRig
from sephil.simulation.wires import PseudoTerminal
from tests import wire
from tests.helpers import ROOT, TIBIAL, eventually, notices, recorded_samples


@pytest.mark.parametrize("protocol", DECODERS)
def test_the_wire_gives_the_same_samples_and_sweeps(cli, protocol):
    rate = ("--stimulus-hz", 4.7)  # which a SpikerBox can mark
    with wire.simulator("--serial", "--protocol", protocol, "--speed", 6, *rate) as (_, options):
        result = cli("run", *options, "--duration", 6, "--out", "wire.h5", "--json").json
    wire.assert_same_as_in_process(cli, result, "wire.h5", 6, *rate)


def test_a_spikerbox_that_marks_every_other_stimulus_is_told_of(cli):
    with wire.simulator("--serial", "--protocol", "spikerbox", "--speed", 6) as (_, options):
        result = cli("run", *options, "--duration", 6, "--no-record", "--json").json
    assert result["stimuli"] == 11 and all(
        words in notices(result) for words in ("4.7 Hz", "2.55 Hz")
    )


@pytest.mark.parametrize("protocol", ["sephil", "chords"])
def test_garbage_loss_silence_and_an_unplug_are_logged_and_the_run_goes_on(cli, protocol):
    faults = [f"--fault={fault}" for fault in ("garbage@3", "drop@4", "stall@5+1", "restart@10")]
    with wire.simulator("--serial", "--protocol", protocol, "--speed", 4, *faults) as (_, options):
        result = cli("run", *options, "--duration", 12, "--no-record", "--json").json
    gaps = [event for event in result["events"] if event["kind"] == "gap"]
    expected_s = (
        [3, 4, 10] if protocol == "sephil" else [3, 4, 5, 10]
    )  # only a wide counter can clear a stall
    assert [gap["sample"] / 5000 for gap in gaps] == pytest.approx(expected_s, abs=0.4)
    assert protocol != "sephil" or gaps[1]["text"].endswith(": 500 samples lost")
    assert (
        "port was lost" in gaps[-1]["text"]
        and "no samples" in wire.first(result, "technical")["text"]
    )
    assert result["accepted"] > 42 and result["traces"][0]["state"] != "no data"


def test_a_simulated_unplug_falls_at_its_second_however_slow_the_reader():
    unplugged = ("--protocol", "text", "--speed", 20, "--fault", "restart@1")
    received = bytearray()
    with (
        wire.simulator("--serial", *unplugged) as (_, options),
        serial.Serial(options[1].removeprefix("serial:"), timeout=10) as port,
        pytest.raises(serial.SerialException),
    ):
        while byte := port.read(1):
            received += byte
    assert len(received.split()) == 5000  # one line for each sample of the first second


def test_a_board_that_comes_back_in_another_format_ends_the_run(cli):
    with wire.simulator("--serial", "--speed", 4, "--fault", "reformat@2") as (_, options):
        outcome = cli("run", *options, "--duration", 60, "--out", "wire.h5")
    assert outcome.status == 1 and "another format" in outcome.err
    assert 9000 < recorded_samples("wire.h5") <= 10_000


def test_a_wrong_rate_is_reported(cli):
    with wire.simulator("--serial", "--speed", 1.2) as (_, options):
        result = cli("run", *options, "--duration", 9, "--no-record", "--json").json
    said = [event["text"] for event in result["events"] if "states 5000 Hz" in event["text"]]
    assert float(said[0].split("about ")[1].split()[0]) == pytest.approx(6000, rel=0.05)


def test_mistakes_are_refused_at_the_start(cli, monkeypatch):
    options = ("run", *TIBIAL, "--source", "serial:no-such-port", "--protocol", "text")
    assert cli(*options, "--channels", 4, "--rate", 5000, "--baud", 115_200).refuses(
        "cannot carry", "--baud"
    )
    assert cli(*options, "--channels", 4, "--rate", 5000).refuses(
        "does not exist", "sephil devices"
    )
    assert cli(*options).refuses("--channels and --rate")
    monkeypatch.setattr(amplifier, "FIRST_DATA_S", 1)
    with wire.simulator("--serial", "--protocol", "chords") as (_, options):
        assert cli("run", *TIBIAL, *options[:2]).refuses(
            "no sephil samples", "--protocol chords --channels 3"
        )


def test_a_port_with_a_small_input_buffer_gets_a_large_one(monkeypatch):
    sizes = []
    monkeypatch.setattr(
        serial.Serial, "set_buffer_size", lambda _, rx_size: sizes.append(rx_size), raising=False
    )
    with closing(PseudoTerminal(Path("port"))) as port, open_port(port.name, 9600, 1):
        assert sizes[0] > 100_000


@contextmanager
def board(send):
    """`send` gets all that the host has written, and the seconds gone; it gives the next bytes."""
    done, heard = threading.Event(), bytearray()
    with closing(PseudoTerminal(Path("board"))) as port:

        def serve():
            began_s = time.monotonic()
            while not done.is_set():
                heard.extend(port.read(0.01))
                port.write(send(heard, time.monotonic() - began_s), 0)

        (thread := threading.Thread(target=serve)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def test_a_stock_uno_is_told_its_channels_and_that_it_is_too_slow(cli, monkeypatch):
    sent = 0

    def stock_uno(heard, seconds):
        nonlocal sent
        first, sent = sent, int(250 * seconds)
        packets = chords.encode(np.full((sent - first, 6), 512 - 2048), first)
        return packets * (b"START" in heard)

    monkeypatch.setattr(amplifier, "FIRST_DATA_S", 0.5)
    with board(stock_uno):
        outcome = cli(
            "run", *TIBIAL, "--device", ROOT / "devices/chords.toml", "--source", "serial:board"
        )
    assert outcome.refuses("6 channels", "--channels 6", "too low a rate")


def test_a_spikershield_is_told_how_many_channels_to_send():
    def shield(heard, _):
        return spikerbox.encode(np.zeros((50, 3 if b"c:2;" in heard else 2), int), 0)

    options = Amplifier(protocol="spikerbox", channels=2, rate_hz=5025)
    with board(shield), closing(amplifier.SerialAmplifier("board", options)) as source:
        assert eventually(source.read)[0].samples.shape[1] == 2 + 1


def test_a_frame_from_before_the_board_s_reset_does_not_shorten_the_wait(monkeypatch):
    now_s, rig = [100.0], SimulatedRig()
    stale, described = frames.encode(rig.read(25), 0), frames.encode_info(rig.stream)
    due = [(100.0, stale), (102.0, described + stale)]  # a bootloader takes its time

    def read_bytes(self):
        now_s[0] += 0.05
        return due.pop(0)[1] if due and due[0][0] < now_s[0] else b""

    monkeypatch.setattr(amplifier, "time", SimpleNamespace(monotonic=lambda: now_s[0]))
    monkeypatch.setattr(amplifier, "open_port", lambda *_: None)
    monkeypatch.setattr(amplifier.SerialAmplifier, "_read_bytes", read_bytes)
    assert amplifier.SerialAmplifier("port", Amplifier()).stream.rate_hz == 5000
