"""What may never fire, and how every kind of end leaves the outputs and the recording."""

import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import sephil
from sephil import Pulse
from sephil.core.errors import RunError
from sephil.drivers.stimulators import pulsepal as protocol
from sephil.runner import scripted
from sephil.simulation.rig import SimulatedRig
from tests import wire
from tests.drivers.test_stimulators import fired, pulse_pal, served
from tests.helpers import ROOT, eventually, recorded_samples
from tests.runner.bench import SETTINGS, Bench

ZERO = protocol.voltage_code(0)


def test_nothing_fires_unless_it_is_armed_and_has_a_ceiling():
    bench = Bench()
    with bench.connect(arm=False) as rig:
        for call in (lambda: rig.give([Pulse(5)]), rig.recruit, lambda: rig.average(current_ma=5)):
            with pytest.raises(sephil.InputError, match="not armed"):
                call()
    for options, told in (({"most_ma": None}, "most_ma"), ({"arm": "no"}, "True or False")):
        with pytest.raises(sephil.InputError, match=told):
            bench.connect(**options)
    with pytest.raises(RunError, match="closed"):
        rig = bench.connect()
        rig.close()
        rig.give([Pulse(5)])
    assert not bench.fired


@pytest.mark.parametrize(
    ("last", "stimulus_hz", "told"),
    [
        (Pulse(30.5), 5, "current_ma"),
        (Pulse(np.nan), 5, "current_ma"),
        (Pulse(-1), 5, "current_ma"),
        (Pulse(None), 5, "current_ma"),
        (Pulse(5, width_ms=2), 5, "width_ms"),
        (Pulse(5, site="leg"), 5, "site"),
        (Pulse(5), 21, "stimulus_hz"),
        (Pulse(5, second_ms=10), 11, "both pulses"),
        (Pulse(5, second_ms=150), 5, "second_ms"),
        (5, 5, "Pulse"),
    ],
)
def test_one_pulse_beyond_a_limit_keeps_its_whole_block_from_being_given(last, stimulus_hz, told):
    with (
        (bench := Bench()).connect(most_ma=30) as rig,
        pytest.raises(sephil.InputError, match=told),
    ):
        rig.give([Pulse(5), last], stimulus_hz=stimulus_hz)
    assert not bench.fired and not bench.now


def test_pulses_that_are_not_in_the_recording_end_after_ten():
    with (bench := Bench(triggers=False)).connect() as rig, pytest.raises(RunError, match="not in"):
        rig.give([Pulse(5)] * 100)
    assert len(bench.fired) == 10


def test_single_calls_in_a_loop_keep_to_the_rate():
    with (bench := Bench()).connect() as rig:
        for _ in range(5):
            rig.give([Pulse(5)], stimulus_hz=2)
    assert np.diff([onset for onset, _ in bench.fired]).min() > 0.45 * 5000


class Live(Bench):
    """It sends in real time until it is stalled."""

    live, is_stalled = True, False

    def __init__(self):
        super().__init__()
        self._never, self.stalled_pulses = threading.Event(), 0

    def read(self):
        self._never.wait(0.013)
        return [] if self.is_stalled else super().read()

    def fire(self, pulse):
        self.stalled_pulses += self.is_stalled
        super().fire(pulse)
        self.is_stalled |= len(self.fired) == 5


def test_nothing_fires_while_samples_do_not_flow(monkeypatch):
    monkeypatch.setattr(scripted, "SILENT_S", 0.5)
    with (
        (bench := Live()).connect(first_stimulus_s=0.5) as rig,
        pytest.raises(RunError, match="No samples"),
    ):
        rig.give([Pulse(5)] * 30)
    assert bench.fired[0][0] >= 2500 and len(bench.fired) >= 5 and bench.stalled_pulses <= 1


def test_a_stimulator_that_fails_stays_off():
    bench = Bench()
    with pytest.raises(RunError, match="was lost"), bench.connect() as rig:
        rig.give([Pulse(5)] * 2)
        fire, bench.fire = bench.fire, lambda pulse: 1 / 0
        with pytest.raises(RunError, match="ZeroDivision"):
            rig.give([Pulse(5)])
        bench.fire = fire
        rig.give([Pulse(5)])
    assert len(bench.fired) == 2


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_in_the_script_leaves_a_pulse_pal_at_rest_and_the_recording_whole(error):
    bench, nerve = Bench(), SimulatedRig()
    nerve.fire = lambda limb, current_ma, *_: bench.fire(Pulse(current_ma))
    options = SETTINGS | {"arm": True, "most_ma": 30, "ma_per_volt": 4, "record": "a.h5"}
    with served(nerve) as box:
        with pytest.raises(error), sephil.connect(bench, "pulsepal:port", **options) as rig:
            rig.give([Pulse(12, second_ms=5)] * 2)
            assert box.device.volts(0) == pytest.approx((3, 3), abs=0.01)
            raise error
        eventually(lambda: box.heard.endswith(bytes([protocol.MENU, protocol.DISCONNECT])))
    assert box.device.volts(0) == pytest.approx((0, 0), abs=0.01)
    with sephil.open("a.h5") as recording:
        assert recording.ended and recording.samples == bench.now


@pytest.mark.parametrize("second_ms", [5, 200])
def test_a_pulse_pal_times_a_pair_itself_and_is_left_alone_meanwhile(second_ms):
    rig, pulses = SimulatedRig(), []
    rig.fire = lambda limb, ma, width_ms, onset, _: pulses.append((round(ma), width_ms, onset / 5))
    with pulse_pal(rig, current_ma=1, ma_per_volt=4) as (driver, device, _):
        device.looping.add(0)
        for pulse in (
            Pulse(8, second_ms=second_ms),
            Pulse(16, width_ms=0.5, second_ms=second_ms),
            Pulse(12),
        ):
            driver.give(0, pulse)
        device.wait(3600)
        assert not device.has_written_outside
    currents, widths, times_ms = np.transpose(pulses)
    assert currents.tolist() == [8, 8, 16, 16, 12]
    np.testing.assert_allclose(widths, [0.3, 0.3, 0.5, 0.5, 0.3])
    np.testing.assert_allclose(np.diff(times_ms)[[0, 2]], second_ms, rtol=1e-3)


def test_the_simulated_pulse_pal_has_the_traps_of_a_pair():
    rig, onsets = SimulatedRig(), []
    rig.fire = lambda limb, ma, width_ms, onset, _: onsets.append(onset / 5)
    fire, abort = bytes([213, protocol.FIRE, 1]), bytes([213, protocol.ABORT])
    with pulse_pal(rig, current_ma=1, ma_per_volt=4) as (driver, device, _):
        driver.give(0, Pulse(8, second_ms=200))
        device.feed(fire + abort)
        assert len(onsets) == 3  # the second pulse is deleted
        device.feed(fire + fire + abort)
        assert onsets[5] - onsets[4] == pytest.approx(0.45, abs=0.01)
        driver.give(0, Pulse(8))
        device.looping.add(0)
        device.feed(bytes([213, protocol.PROGRAM, protocol.PULSE_GAP, 1, 94, 0, 0, 0]) + fire)
        del onsets[:]
        device.wait(1)
        assert len(onsets) == pytest.approx(200, abs=1)  # a pair by the pulse gap never ends


SCRIPT = """
import signal, sys, threading, sephil
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
source, stimulator, how = sys.argv[1:]
options = dict(arm=True, most_ma=30, ma_per_volt=4, nerve="tibial", record="a.h5")
with sephil.connect(source, stimulator, **options) as rig:
    rig.give([sephil.Pulse(20)] * 3)
    print("given", flush=True)
    threading.Event().wait() if how == "hang" else rig.give([sephil.Pulse(20)] * 999)
"""


@contextmanager
def script(options, how):
    named = [options[options.index(flag) + 1] for flag in ("--source", "--stimulator")]
    command = [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{SCRIPT}"]
    with subprocess.Popen([*command, *named, how], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "given\n"
            yield child
        finally:
            child.kill()


@pytest.mark.parametrize(
    ("how", "ending"), [("hang", "SIGKILL"), ("go on", "SIGKILL"), ("go on", "SIGINT")]
)
def test_a_hung_or_killed_script_gives_no_further_pulse_and_its_recording_opens(how, ending):
    with wire.simulator("--serial", "--stimulator", "pulsepal") as (simulator, options):
        with script(options, how) as child:
            start = recorded_samples("a.h5")
            eventually(lambda: recorded_samples("a.h5") > start + 7000)
            child.send_signal(getattr(signal, ending))
            child.wait()
        count = fired(simulator)
    with sephil.open("a.h5") as recording:
        stimuli = recording.rows("stimuli")
        assert recording.ended or ending == "SIGKILL"
    # A kill loses what came since the last commit, which is a few sweeps.
    assert count == stimuli == 3 if how == "hang" else 3 < stimuli <= count <= stimuli + 4
