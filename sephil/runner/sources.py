"""Open the source and the stimulator that a plan names."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from sephil.core.errors import InputError
from sephil.core.plugins import SOURCES, installed, load, require_members
from sephil.core.records import Action, Stream
from sephil.core.session import Session
from sephil.core.settings import Settings
from sephil.drivers.playback import FLAT_OUT_CHUNK_S, Playback
from sephil.drivers.serial.spikerbox import holdoff_warning
from sephil.drivers.source import Source
from sephil.drivers.stimulators import Driver
from sephil.formats.opening import open_as_told
from sephil.intake.channels import as_told
from sephil.runner.applicability import unused_options
from sephil.runner.connection import connection, simulated_connection
from sephil.runner.plan import Plan
from sephil.runner.scripted import ScriptedControl
from sephil.runner.selection import select
from sephil.runner.simulated import make_rig
from sephil.runner.stimulation import Connect, StimulatorControl

Report = Callable[[Action], None]
SCRIPTED_CHUNK_S = 0.013  # a pulse comes between two chunks, and must not keep step with mains
SOURCE_MEMBERS = "stream", "live", "read", "close"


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
    kind, has_address, _ = source.partition(":")
    return kind in ("lsl", "serial") or (
        (bool(has_address) or not Path(source).exists()) and kind in installed(SOURCES)
    )


def open_equipment(
    plan: Plan,
    stack: ExitStack,
    prepare: Callable[[Settings], None],
    report: Report,
) -> Equipment:
    """`prepare` may take its time: it runs before any device starts to send."""
    name, is_scripted = plan.amplifier.source, bool(plan.chosen.get("scripted"))
    if not name:
        raise InputError("Name a source: --source sim, lsl:NAME, serial:PORT, or a file to replay.")
    has_device = plan.own_source is not None or is_device(name)
    if plan.armed and not (has_device or (name == "sim" and is_scripted)):
        raise InputError("--arm needs a real amplifier to record the stimuli. Leave it out.")
    for notice in unused_options(plan):
        report(Action("notice", notice))

    def control(connect: Connect | None, settings: Settings) -> StimulatorControl:
        prepare(settings)
        kind = ScriptedControl if is_scripted else StimulatorControl
        own = kind(connect, settings, report, plan.stimulation.most_ma)
        return stack.enter_context(closing(own))

    if has_device:
        if plan.own_source is not None:  # it is open already, and is closed whatever follows
            stack.callback(plan.own_source.close)
        settings = plan.settings()
        settings.require_nerves()  # before any device is opened
        stimulator = control(connection(plan, settings, report), settings)
        if plan.amplifier.protocol == "spikerbox" and (notice := holdoff_warning(settings)):
            report(Action("notice", notice))
        source = plan.own_source or stack.enter_context(closing(_amplifier(plan, name, settings)))
        stream = replace(source.stream, source=source.stream.source or name)
        return Equipment(source, _starting_now(stream, plan), settings, stimulator, plan.session)
    if name == "sim":
        rig = make_rig(plan)
        settings = plan.settings(rig.analysis())
        stimulator = control(simulated_connection(plan, rig), settings)
        stream = _starting_now(replace(rig.stream, description=repr(rig.settings)), plan)
        longest_s = SCRIPTED_CHUNK_S if is_scripted else FLAT_OUT_CHUNK_S
        playback = Playback(stream, rig.chunks, plan.speed, longest_s=longest_s)
        return Equipment(playback, stream, settings, stimulator, plan.session)
    file, stream = open_as_told(Path(name), plan.amplifier, stack, plan.chosen.get("trigger"))
    chosen = select(plan, file, stream, is_whole=False)
    part, settings = chosen.file, chosen.settings
    for notice in chosen.notices:
        report(Action("notice", notice))
    playback = Playback(part.stream, part.chunks, plan.speed, part.samples)
    stimulator = control(lambda _: Driver(), settings)
    return Equipment(playback, part.stream, settings, stimulator, chosen.session, chosen.stimulator)


def _starting_now(stream: Stream, plan: Plan) -> Stream:
    started = datetime.now().astimezone().isoformat(timespec="milliseconds")
    return replace(as_told(stream, plan.amplifier), started=started)


def _amplifier(plan: Plan, name: str, settings: Settings) -> Source:
    kind, _, choice = name.partition(":")
    if kind == "lsl":
        from sephil.drivers.lsl.amplifier import LslAmplifier

        return LslAmplifier(choice, plan.amplifier, settings.trigger)
    if kind == "serial":
        from sephil.drivers.serial.amplifier import SerialAmplifier

        return SerialAmplifier(choice, plan.amplifier)
    source = load(SOURCES, kind)(choice)
    require_members(source, "source", *SOURCE_MEMBERS)
    return source
