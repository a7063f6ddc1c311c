"""Through the real pyserial, on pseudo-terminals."""

import shlex
import signal
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
import serial

import sephil
from sephil.drivers.serial import amplifier
from sephil.drivers.serial.port import open_port
from sephil.drivers.stimulators.pulsepal import PulsePal
from sephil.drivers.stimulators.settings import Stimulation, mains_warning
from sephil.simulation.rig import Rig, RigSettings
from sephil.simulation.stimulator import SimulatedPulsePal
from sephil.simulation.terminal import PseudoTerminal
from tests import wire
from tests.helpers import eventually, notices, process, recorded_samples


def fired(simulator):
    simulator.terminate()
    return int(simulator.communicate()[0].split()[-2])


@pytest.mark.parametrize("protocol", amplifier.DECODERS)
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
    options = ("run", "--source", "serial:no-such-port", "--protocol", "text")
    assert cli(*options, "--channels", 4, "--rate", 5000, "--baud", 115_200).refuses(
        "cannot carry", "--baud"
    )
    assert cli(*options, "--channels", 4, "--rate", 5000).refuses(
        "does not exist", "sephil devices"
    )
    assert cli(*options).refuses("--channels and --rate")
    monkeypatch.setattr(amplifier, "FIRST_DATA_S", 2)
    with wire.simulator("--serial", "--protocol", "chords") as (_, options):
        assert cli("run", *options[:2]).refuses("no sephil samples", "--protocol")


@pytest.mark.parametrize("stimulator", ["pulsepal", "ttl"])
def test_the_loop_closes_through_the_drivers(cli, stimulator):
    with wire.simulator("--serial", "--stimulator", stimulator, "--scenario", "two-limbs") as (
        rig,
        options,
    ):
        sites = shlex.split("--site 1=left --site 2=right --level 'left knee=peripheral'")
        # Thirty sweeps a limb: with half as many, N8 cannot always be told from the artifact.
        run = shlex.split("--jitter-ms 10 --duration 8 --out loop.h5 --json")
        result = cli("run", *options, *sites, *run).json
        assert 0 <= fired(rig) - result["stimuli"] <= 1
    left, right = result["traces"]
    # Each output fires its own limb, so the left knee has no response to the right.
    assert left["latency_ms"] == pytest.approx(9, abs=0.5) and not right["present"]
    onsets = np.array([row[0] for row in wire.recorded("loop.h5")[1]])
    assert onsets[0] >= 10_000 and np.median(np.diff(onsets)) == pytest.approx(490, abs=50)


def test_nothing_fires_unless_armed(cli):
    with wire.simulator("--serial", "--stimulator", "ttl") as (rig, options):
        options.remove("--arm")
        result = cli("run", *options, "--duration", 3, "--no-record", "--json").json
        assert fired(rig) == result["stimuli"] == 0
    assert "not armed" in wire.first(result, "notice")["text"]


def test_stimulation_stops_when_samples_do(cli):
    with wire.simulator("--serial", "--stimulator", "ttl", "--fault", "drop@3+2") as (rig, options):
        result = cli("run", *options, "--duration", 4, "--no-record", "--json").json
        assert (
            result["stimuli"] >= 8 and fired(rig) - result["stimuli"] <= 4
        )  # not the 10 of the gap


def test_stimulation_ends_on_kill():
    with wire.simulator("--serial", "--stimulator", "pulsepal", "--duration", 6) as (rig, options):
        with process("run", *options, "--out", "loop.h5") as run:
            eventually(lambda: recorded_samples("loop.h5") > 14_000)
            run.send_signal(signal.SIGKILL)
        count = int(rig.communicate()[0].split()[-2])
    assert 3 <= count <= (recorded_samples("loop.h5") - 10_000) / 980 + 4


@contextmanager
def pulse_pal(rig, **settings):
    """The driver, the simulated device behind a port, and all that the device has heard."""
    device, heard, done = SimulatedPulsePal(rig), bytearray(), threading.Event()
    with closing(PseudoTerminal(Path("port"))) as port:

        def serve():
            while not done.wait(0.002):
                heard.extend(data := port.read())
                port.write(device.feed(data), 0)

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            with closing(PulsePal(Stimulation("pulsepal", port.name, **settings), 1)) as driver:
                yield driver, device, heard
        finally:
            done.set()
            thread.join()


def test_pulse_pal_bytes_are_those_of_its_manual_and_no_output_is_left_looping():
    with pulse_pal(Rig(), current_ma=10, ma_per_volt=4, width_ms=0.3) as (driver, device, heard):
        driver.fire(0)
        eventually(lambda: heard.endswith(bytes([213, 80, 213, 77, 0b1001])))
        assert heard.startswith(bytes([213, 72, 213, 80, 213, 82, 1, 0])) and not device.looping
        for command in (
            [213, 74, 2, 1, 0xFF, 0x9F],  # 2.5 V for 0.3 ms on output 1
            [213, 74, 4, 1, 6, 0, 0, 0],
            [213, 74, 10, 1, 8, 0, 0, 0],
            [213, 74, 2, 4, 0xFF, 0xBF],  # 5 V for 2 ms on output 4
            [213, 74, 4, 4, 40, 0, 0, 0],
        ):
            assert bytes(command) in heard
        driver.set_current(20)
        assert heard.endswith(bytes([213, 74, 2, 1, 0xFF, 0xBF]))


def test_a_slow_amplifier_sees_every_sync_pulse():
    rig = Rig(RigSettings(rate_hz=2048))
    rig.stimulating = False
    with pulse_pal(rig) as (driver, *_):
        for count in range(1, 21):
            driver.fire(0)
            eventually(lambda count=count: rig.fired == count)
            assert rig.read(100)[:, -1].any()


def test_a_port_with_a_small_input_buffer_gets_a_large_one(monkeypatch):
    sizes = []
    monkeypatch.setattr(
        serial.Serial, "set_buffer_size", lambda _, rx_size: sizes.append(rx_size), raising=False
    )
    with closing(PseudoTerminal(Path("port"))) as port, open_port(port.name, 9600, 1):
        assert sizes[0] > 100_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--current-ma", 80), "current_ma is 80"),
        (("--width-ms", 5), "width_ms is 5"),
        (("--stimulus-hz", 40), "stimulus_hz is 40"),
        (("--current-ma", 20), "--ma-per-volt"),
        (("--current-ma", 20, "--ma-per-volt", 1), "10 V"),
    ],
)
def test_stimulation_has_limits(cli, options, message):
    assert cli(
        "run", "--source", "serial:none", "--stimulator", "pulsepal:none", "--arm", *options
    ).refuses(message)


def test_a_rate_that_locks_to_mains_is_warned_of():
    assert "250 Hz" in mains_warning(sephil.Settings(stimulus_hz=5.1))
    assert "50 Hz" in mains_warning(sephil.Settings(stimulus_hz=5))
    assert mains_warning(sephil.Settings(stimulus_hz=5.1, jitter_ms=10)) == ""
