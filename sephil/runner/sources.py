"""Open the source and the stimulator that a plan names."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from sephil.core.errors import InputError
from sephil.core.plugins import SOURCES, STIMULATORS, installed, load, require_members
from sephil.core.records import Action, Session, Stream
from sephil.core.settings import Settings
from sephil.drivers.serial.spikerbox import holdoff_warning
from sephil.drivers.source import FLAT_OUT_CHUNK_S, Playback, Source
from sephil.drivers.stimulators import Driver, OwnStimulator, TriggerBox
from sephil.drivers.stimulators.pulsepal import PulsePal, sync_warning
from sephil.drivers.stimulators.settings import LEAST_CURRENT_MA, mains_warning, require_safe_rate
from sephil.formats.opening import open_as_told
from sephil.intake.channels import as_told
from sephil.runner.plan import Plan, unused_options
from sephil.runner.scripted import ScriptedControl
from sephil.runner.selection import select
from sephil.runner.stimulation import Connect, StimulatorControl
from sephil.simulation.leads import leads_of
from sephil.simulation.rig import RigSettings, SimulatedRig
from sephil.simulation.scenarios import MONTAGES, SCENARIOS, Scenario, scenario_named, with_injury
from sephil.simulation.stimulator import Simulated

Report = Callable[[Action], None]
SCRIPTED_CHUNK_S = 0.013  # a pulse comes between two chunks, and must not keep step with mains
SOURCE_MEMBERS = "stream", "live", "read", "close"


def connection(plan: Plan, settings: Settings, report: Callable[[Action], None]) -> Connect | None:
    own = plan.own_stimulator
    sites = [site.name for site in settings.all_sites]
    driver = plan.stimulation.driver if own is None else type(own).__name__
    is_external = own is None and driver == "external"
    if driver == "sim":
        raise InputError("The simulated stimulator works only with the source sim.")
    if is_external and plan.armed:
        raise InputError("There is nothing to arm. Give --stimulator pulsepal:PORT or ttl:PORT.")
    if not is_external:
        require_safe_rate(settings)
        if settings.trigger == "clock":
            raise InputError(
                "This computer's pulses are too uneven for --trigger clock. Record the trigger."
            )
        if not plan.armed:
            text = f"the {driver} stimulator is not armed and will not fire; add --arm"
            report(Action("notice", text))
            return None
    about_sync = sync_warning(len(sites)) if driver == "pulsepal" else ""
    for notice in filter(None, (mains_warning(settings), about_sync)):
        report(Action("notice", notice))

    def connect(current_ma: float) -> Driver:
        wanted = plan.stimulation
        if settings.scripted and wanted.ma_per_volt:  # each pulse brings its own
            current_ma = LEAST_CURRENT_MA
        wanted = wanted if math.isnan(current_ma) else replace(wanted, current_ma=current_ma)
        if is_external:
            return Driver()
        if own is None and driver in ("pulsepal", "ttl"):
            return (PulsePal if driver == "pulsepal" else TriggerBox)(wanted, len(sites))
        device = load(STIMULATORS, driver)(wanted.port) if own is None else own
        return OwnStimulator(device, wanted, sites, needs_current=not settings.scripted)

    return connect


def simulated_connection(plan: Plan, rig: SimulatedRig) -> Connect | None:
    """It runs by itself, unless a script has armed it or named it."""
    if not plan.chosen.get("scripted"):
        return lambda _: Simulated(rig)
    if plan.own_stimulator is not None or plan.stimulation.driver not in ("external", "sim"):
        raise InputError("The source sim has a stimulator of its own. Name no other.")
    if plan.armed:
        return lambda _: Simulated(rig, own_clock=False)
    rig.stimulating = plan.stimulation.driver == "external"
    return (lambda _: Driver()) if rig.stimulating else None


def scenario_of(plan: Plan) -> Scenario:
    """The one named; or the first that has the channels of a profile, or levels to injure."""
    scenario = scenario_named(plan.scenario or _fitting(plan))
    return with_injury(scenario, plan.injury) if plan.injury else scenario


def make_rig(plan: Plan) -> SimulatedRig:
    asked = plan.settings()
    scenario = scenario_of(plan)
    nerve = asked.nerve or scenario.nerve
    if len(nerves := set(map(asked.nerve_of, asked.all_sites))) == 1:
        nerve = nerves.pop() or nerve
    if "nerve" in plan.chosen and any(limb.nerve for limb in scenario.limbs):
        raise InputError("In this scenario each limb has its own nerve. Leave out --nerve.")
    return SimulatedRig(
        RigSettings(
            scenario,
            plan.seed,
            nerve,
            plan.amplifier.rate_hz or scenario.rate_hz,
            plan.amplifier.channels,
            asked.stimulus_hz if "stimulus_hz" in plan.chosen else scenario.stimulus_hz,
            asked.jitter_ms,
            plan.stimulation.current_ma or RigSettings.current_ma,
            plan.stimulation.width_ms,
        )
    )


def _fitting(plan: Plan) -> str:
    wanted = {name for site in plan.settings().sites for name in site.levels}
    if not wanted:
        return "arm" if plan.injury else "steady"
    for name in MONTAGES:
        if wanted <= {
            lead.label for lead in leads_of(SCENARIOS[name], SCENARIOS[name].nerve, None)
        }:
            return name
    return "steady"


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
    name = plan.amplifier.source
    is_scripted = bool(plan.chosen.get("scripted"))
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
    part = chosen.file
    settings = chosen.settings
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
