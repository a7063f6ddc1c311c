"""devices and simulate."""

import math
import signal
import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from sephil.core.errors import InputError, require_choice
from sephil.intake.options import Amplifier
from sephil.runner.plan import Plan
from sephil.ui import output


def devices(options: Amplifier, as_json: bool) -> None:
    from sephil.drivers.listing import lsl_streams, serial_ports
    from sephil.drivers.lsl.discovery import WIDER

    streams, ports = lsl_streams(options), serial_ports()
    if as_json:
        output.say_json({"lsl": streams, "serial": ports})
        return
    for stream in streams:
        rate = f"{stream['rate_hz']:g} Hz" if stream["rate_hz"] else "irregular"
        output.say("{source}  type={type}  id={id}  on {host}".format(**stream))
        output.say(f"    {rate}: {', '.join(stream['channels'])}")
    if not streams:
        output.say(f"No LSL stream is in reach. {WIDER}")
    for port in ports:
        output.say(f"{port['source']}  {port['description']}")
    if not ports:
        output.say("No serial port was found.")


def simulate(
    plan: Plan,
    lsl: str | None,
    serial: bool,
    triggers: str,
    stimulator: str | None,
    faults: list[str],
) -> None:
    from sephil.runner.simulated import make_rig
    from sephil.simulation import server, wires
    from sephil.simulation.pulsepal import SimulatedPulsePal
    from sephil.simulation.scenarios import montage_name
    from sephil.simulation.stimulator import SimulatedTriggerBox
    from sephil.simulation.terminal import PseudoTerminal

    if bool(lsl) == serial:
        raise InputError("Choose one wire: --lsl NAME or --serial.")
    rig, options = make_rig(plan), plan.amplifier
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sephil-")))
        link = folder / "amplifier"
        wire = (
            wires.LslWire(lsl, triggers, options.lsl_network)
            if lsl
            else wires.SerialWire(options.protocol, link)
        )
        serving = server.Server(
            rig, wire, plan.speed, [server.parse_fault(text) for text in faults]
        )
        stack.callback(wire.unplug)
        command = f"sephil run {wire.plug(rig.stream)}"
        if rig.settings.scenario.levels:
            command += f" --device {montage_name(rig.settings.scenario)}"
        else:
            command += f" --nerve {rig.settings.nerve}"
        if "stimulus_hz" in plan.chosen:
            command += f" --stimulus-hz {rig.settings.stimulus_hz:g}"
        if stimulator:
            require_choice("simulated stimulator", stimulator, ("pulsepal", "ttl"))
            port = stack.enter_context(closing(PseudoTerminal(folder / "stimulator")))
            device = (
                SimulatedPulsePal(rig) if stimulator == "pulsepal" else SimulatedTriggerBox(rig)
            )
            serving.attach_stimulator(port, device.feed)
            command += f" --stimulator {stimulator}:{port.name} --arm"
        output.say(f"Waiting for a reader. In another terminal: {command}")
        if serial:
            output.say(
                f"After a restart the port may have another number; this link follows it: {link}"
            )
        serving.serve(plan.duration_s or math.inf)
    output.say(f"Made {rig.samples} samples and {rig.fired} stimuli.")
