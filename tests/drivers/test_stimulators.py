"""Through the real pyserial, against devices that stall and keep what others have set."""

import itertools
import math
import re
import shlex
import signal
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
import serial

import sephil
from sephil.drivers.stimulators import TriggerBox
from sephil.drivers.stimulators.pulsepal import PulsePal
from sephil.drivers.stimulators.settings import Stimulation, mains_warning
from sephil.runner import stimulation
from sephil.simulation.rig import RigSettings, SimulatedRig
from sephil.simulation.stimulator import SimulatedPulsePal
from sephil.simulation.wires import PseudoTerminal
from tests import wire
from tests.helpers import TIBIAL, eventually, process, recorded_samples


def fired(simulator):
    simulator.terminate()
    return int(simulator.communicate()[0].split()[-2])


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


class Served:
    """A simulated Pulse Pal behind a port. While `in_menu` is set, it reads nothing."""

    def __init__(self, rig, firmware):
        self.device, self.heard = SimulatedPulsePal(rig, firmware), bytearray()
        self.in_menu, self.done = False, False
        self.port, self.thread = PseudoTerminal(Path("port")), threading.Thread(target=self.serve)
        self.opens_menu = lambda: False

    def serve(self):
        while not self.done:
            time.sleep(0.0005)
            if not self.in_menu:
                self.heard.extend(data := self.port.read())
                answer, self.in_menu = self.device.feed(data), bool(data) and self.opens_menu()
                self.port.write(answer, 0)


@contextmanager
def served(rig, firmware=21):
    (box := Served(rig, firmware)).thread.start()
    try:
        yield box
    finally:
        box.done = True
        box.thread.join()
        box.port.close()


@contextmanager
def pulse_pal(rig, **settings):
    """The driver, the simulated device behind a port, and all that the device has heard."""
    stimulator = Stimulation("pulsepal", "port", **settings)
    with served(rig) as box, closing(PulsePal(stimulator, 1)) as driver:
        yield driver, box.device, box.heard


def test_pulse_pal_bytes_are_those_of_its_manual_and_no_output_is_left_looping():
    with pulse_pal(SimulatedRig(), current_ma=10, ma_per_volt=4, width_ms=0.3) as (
        driver,
        device,
        heard,
    ):
        driver.fire(0)
        assert heard.startswith(bytes([213, 72, 213, 80])) and not device.looping
        assert heard.endswith(bytes([213, 77, 0b1001, 213, 80, 213, 72]))
        for command in (
            [213, 74, 2, 1, 0xFF, 0x9F],  # 2.5 V for 0.3 ms on output 1
            [213, 74, 4, 1, 6, 0, 0, 0],
            [213, 74, 10, 1, 8, 0, 0, 0],
            [213, 74, 2, 4, 0xFF, 0xBF],  # 5 V for 2 ms on output 4
            [213, 74, 4, 4, 40, 0, 0, 0],
        ):
            assert bytes(command) in heard
        # On firmware that swaps its arguments, the command that ends a loop begins one.
        before_loops = heard[: heard.index(bytes([213, 82]))]
        for output, parameter in itertools.product(range(1, 5), range(1, 18)):
            assert bytes([213, 74, parameter, output]) in before_loops
        assert set(re.findall(rb"\xd5\x4a[\x02\x03\x11].(..)", before_loops, re.S)) == {b"\0\x80"}
        driver.set_current(20)
        assert heard.endswith(bytes([213, 74, 2, 1, 0xFF, 0xBF]))


@pytest.mark.parametrize("firmware", [20, 21, 22])
def test_every_site_gets_one_pulse_each_time_whatever_was_left_or_is_set_in_the_menu(firmware):
    rig, pulses = SimulatedRig(), []
    rig.fire = lambda limb, current_ma, width_ms, *_: pulses.append(
        (limb, round(current_ma), width_ms)
    )
    with served(rig, firmware) as box:
        with closing(
            PulsePal(Stimulation("pulsepal", "port", current_ma=8, ma_per_volt=4), 2)
        ) as pal:
            box.device.edge(1)
            box.device.looping.add(1)
            for site in (0, 1) * 3:
                pal.fire(site)
        eventually(lambda: box.heard.endswith(bytes([213, 81])))
    assert pulses == [(site, 8, pytest.approx(0.3)) for site in (0, 1) * 3]
    assert not box.device.has_written_outside


def test_an_output_that_the_menu_made_continuous_does_not_fire_in_a_long_pause():
    rig, pulses = SimulatedRig(), []
    rig.fire = lambda limb, *_: pulses.append(limb)
    with pulse_pal(rig) as (driver, device, _):
        device.looping.add(0)
        driver.fire(0)
        device.wait(3600)
        assert pulses == [0]
        device.feed(bytes([213, 77, 1]))  # a bare pulse does leave it playing
        device.wait(3600)
        assert pulses == [0, 0, 0]


@pytest.mark.parametrize(("asked_ms", "given_ms"), [(0.3, 0.3), (0.15, 0.15), (0.12, 0.1)])
def test_the_width_that_is_stated_is_the_one_that_reaches_the_nerve(asked_ms, given_ms):
    rig, widths_ms = SimulatedRig(), []
    rig.fire = lambda limb, current_ma, width_ms, *_: widths_ms.append(width_ms)
    with pulse_pal(rig, width_ms=asked_ms) as (driver, *_):
        driver.fire(0)
    assert widths_ms == [pytest.approx(given_ms)] and driver.width_ms == given_ms


@pytest.mark.parametrize("is_after", [False, True], ids=["just before a pulse", "after one"])
def test_a_pulse_pal_in_its_menu_is_left_one_pulse_at_most_until_it_is_armed_again(is_after):
    rig, reports = SimulatedRig(), []
    settings = sephil.Settings(stimulus_hz=20, first_stimulus_s=0, nerve="tibial")

    def connect(_):
        return PulsePal(Stimulation("pulsepal", "port"), 1)

    def keep_until(condition):
        eventually(lambda: control.samples_came(False) or condition())

    with served(rig) as box:
        control = stimulation.StimulatorControl(connect, settings, reports.append)
        keep_until(lambda: rig.fired >= 3)
        ending = bytes([9 if is_after else 72, 213, 80, 213, 72])
        box.opens_menu = lambda: box.heard.endswith(ending)
        keep_until(lambda: "fault" in [each.kind for each in reports])
        assert "leave its menu" in control.fault and control.status.state == "lost"
        queued = box.port.read()
        assert queued == bytes([*([] if is_after else [213, 80, 213, 77, 9]), 213, 80, 213, 72])
        box.opens_menu, box.in_menu, count = lambda: False, False, rig.fired
        assert control.arm_again() == ""
        keep_until(lambda: rig.fired > count)
        control.close()


@pytest.mark.parametrize(("stimulator", "most_queued"), [("pulsepal", 1), ("ttl", 3 + 5)])
def test_a_stalled_stimulator_gives_no_long_burst_and_is_a_fault(cli, stimulator, most_queued):
    stalling = "--serial", "--stimulator", stimulator, "--fault", "busy@3+4.5"
    with wire.simulator(*stalling) as (rig, options):
        outcome = cli("run", *options, "--width-ms", 0.32, "--duration", 8, "--out", "a.h5")
        count = fired(rig)
    assert outcome.status == 1 and "stimulator was lost" in outcome.err
    with sephil.open("a.h5") as recording:
        before = np.count_nonzero(recording.table("stimuli")["sample"] < 4 * 5000)
        status = recording.stimulator_at(recording.samples)
        assert status.state == "lost" and "fault" in [event.kind for event in recording.events]
    # A box gets three pulses once the last has been seen, which may take a busy machine a second.
    assert before >= 3 and count - before <= most_queued
    assert status.width_ms == 0.3 if stimulator == "pulsepal" else math.isnan(status.width_ms)


def test_only_three_pulses_go_unseen_and_a_late_analysis_only_holds_them_up(monkeypatch):
    check, clock = stimulation.PulseCheck(), [0]
    monkeypatch.setattr(stimulation, "now_s", lambda: clock[0])
    assert sum(check.admits_pulse() for _ in range(99)) == 10
    for _ in range(2):
        clock[0] += 2
        check.saw_one()
        assert sum(check.admits_pulse() for _ in range(99)) == 3
    clock[0] += 4
    with pytest.raises(OSError, match="not in the recording"):
        check.admits_pulse()


def test_a_trigger_box_whose_bytes_do_not_leave_is_sent_no_more(monkeypatch):
    with closing(PseudoTerminal(Path("box"))):
        box = TriggerBox(Stimulation("ttl", "box"), 1)
        box.require_ready()
        monkeypatch.setattr(serial.Serial, "out_waiting", 2)
        with closing(box), pytest.raises(OSError, match="stopped taking bytes"):
            box.require_ready()


def test_a_slow_amplifier_sees_every_sync_pulse():
    rig = SimulatedRig(RigSettings(rate_hz=2048))
    rig.stimulating = False
    with pulse_pal(rig) as (driver, *_):
        for count in range(1, 21):
            driver.fire(0)
            assert rig.fired == count
            assert rig.read(100)[:, -1].any()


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
    devices = "--source", "serial:none", "--stimulator", "pulsepal:none", "--arm"
    assert cli("run", *TIBIAL, *devices, *options).refuses(message)


def test_a_rate_that_locks_to_mains_is_warned_of():
    assert "250 Hz" in mains_warning(sephil.Settings(stimulus_hz=5.1, nerve="tibial"))
    assert "50 Hz" in mains_warning(sephil.Settings(stimulus_hz=5, nerve="tibial"))
    assert mains_warning(sephil.Settings(stimulus_hz=5.1, jitter_ms=10, nerve="tibial")) == ""
