"""Open the source and the stimulator that a plan names."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from sephil.core.errors import InputError
from sephil.core.records import Action, Stream
from sephil.core.session import Session
from sephil.core.settings import Settings
from sephil.drivers.playback import Playback
from sephil.drivers.serial.spikerbox import holdoff_warning
from sephil.drivers.source import Source
from sephil.drivers.stimulators import Stimulator
from sephil.drivers.stimulators.settings import mains_warning, require_safe_rate
from sephil.formats.opening import open_as_told
from sephil.intake.channels import as_told
from sephil.runner.applicability import unused_options
from sephil.runner.plan import Plan
from sephil.runner.selection import select
from sephil.runner.simulated import make_rig
from sephil.runner.stimulation import Connect, StimulatorControl
from sephil.simulation.stimulator import Simulated

Report = Callable[[Action], None]


@dataclass
class Equipment:
    """Everything that a run starts from. The last comes only with one of our recordings."""

    source: Source
    stream: Stream
    settings: Settings
    stimulator: StimulatorControl
    session: Session
    recorded_stimulator: dict[str, Any] | None = None


def is_device(source: str) -> bool:
    return source.partition(":")[0] in ("lsl", "serial")


def open_equipment(
    plan: Plan,
    stack: ExitStack,
    prepare: Callable[[Settings], None],
    report: Report,
) -> Equipment:
    """`prepare` may take its time: it runs before any device starts to send."""
    name = plan.amplifier.source
    if not name:
        raise InputError("Name a source: --source sim, lsl:NAME, serial:PORT, or a file to replay.")
    if plan.armed and not is_device(name):
        raise InputError("--arm needs a real amplifier to record the stimuli. Leave it out.")
    for notice in unused_options(plan):
        report(Action("notice", notice))

    def control(connect: Connect | None, settings: Settings) -> StimulatorControl:
        prepare(settings)
        return stack.enter_context(closing(StimulatorControl(connect, settings, report)))

    if name == "sim":
        rig = make_rig(plan)
        settings = plan.settings(rig.analysis())
        stimulator = control(lambda _: Simulated(rig), settings)
        stream = _starting_now(replace(rig.stream, description=repr(rig.settings)), plan)
        return Equipment(
            Playback(stream, rig.chunks, plan.speed), stream, settings, stimulator, plan.session
        )
    if is_device(name):
        settings = plan.settings()
        settings.require_nerves()  # before any device is opened
        stimulator = control(_connection(plan, settings, report), settings)
        if plan.amplifier.protocol == "spikerbox" and (notice := holdoff_warning(settings)):
            report(Action("notice", notice))
        source = stack.enter_context(closing(_amplifier(plan, name, settings)))
        return Equipment(
            source, _starting_now(source.stream, plan), settings, stimulator, plan.session
        )
    file, stream = open_as_told(Path(name), plan.amplifier, stack, plan.chosen.get("trigger"))
    chosen = select(plan, file, stream, is_whole=False)
    part, settings = chosen.file, chosen.settings
    for notice in chosen.notices:
        report(Action("notice", notice))
    playback = Playback(part.stream, part.chunks, plan.speed, part.samples)
    stimulator = control(lambda _: Stimulator(), settings)
    return Equipment(playback, part.stream, settings, stimulator, chosen.session, chosen.stimulator)


def _starting_now(stream: Stream, plan: Plan) -> Stream:
    started = datetime.now().astimezone().isoformat(timespec="milliseconds")
    return replace(as_told(stream, plan.amplifier), started=started)


def _amplifier(plan: Plan, name: str, settings: Settings) -> Source:
    kind, _, choice = name.partition(":")
    if kind == "lsl":
        from sephil.drivers.lsl.amplifier import LslAmplifier

        return LslAmplifier(choice, plan.amplifier, settings.trigger)
    from sephil.drivers.serial.amplifier import SerialAmplifier

    return SerialAmplifier(choice, plan.amplifier)


def _connection(plan: Plan, settings: Settings, report: Report) -> Connect | None:
    """How to open the stimulator, or None if it is not armed."""
    from sephil.drivers.stimulators.pulsepal import PulsePal, sync_warning
    from sephil.drivers.stimulators.ttl import TriggerBox

    driver, sites = plan.stimulation.driver, len(settings.all_sites)
    if driver == "external" and plan.armed:
        raise InputError("There is nothing to arm. Give --stimulator pulsepal:PORT or ttl:PORT.")
    if driver != "external":
        require_safe_rate(settings)
        if settings.trigger == "clock":
            raise InputError(
                "This computer's pulses are too uneven for --trigger clock. Record the trigger."
            )
        if not plan.armed:
            report(
                Action(
                    "notice", f"the {driver} stimulator is not armed and will not fire; add --arm"
                )
            )
            return None
    for notice in (mains_warning(settings), sync_warning(sites) if driver == "pulsepal" else ""):
        if notice:
            report(Action("notice", notice))

    def connect(current_ma: float) -> Stimulator:
        wanted = plan.stimulation
        wanted = wanted if math.isnan(current_ma) else replace(wanted, current_ma=current_ma)
        if driver == "external":
            return Stimulator()
        return (PulsePal if driver == "pulsepal" else TriggerBox)(wanted, sites)

    return connect
