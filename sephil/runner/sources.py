"""Open the source and the stimulator that a plan names."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from sephil.core.errors import InputError
from sephil.core.records import Stream
from sephil.core.settings import Settings
from sephil.drivers.playback import Playback
from sephil.drivers.source import Source
from sephil.drivers.stimulators import External, Stimulator
from sephil.drivers.stimulators.settings import mains_warning, require_safe_rate
from sephil.formats.opening import open_as_told
from sephil.formats.read.file import File
from sephil.intake.channels import as_told
from sephil.runner.plan import Plan
from sephil.simulation.rig import Rig, RigSettings
from sephil.simulation.scenarios import scenario_named
from sephil.simulation.stimulator import Simulated
from sephil.storage.recording import Recording
from sephil.sync.codes import require_one_code


@dataclass
class Bench:
    """Everything that a run starts from. `samples` is the length of a file."""

    source: Source
    stream: Stream
    settings: Settings
    stimulator: Stimulator = field(default_factory=External)
    notices: list[str] = field(default_factory=list)
    samples: int | None = None


def is_device(source: str) -> bool:
    return source.partition(":")[0] in ("lsl", "serial")


def open_bench(plan: Plan, stack: ExitStack, prepare: Callable[[Settings], None]) -> Bench:
    """`prepare` may take its time: it runs before any device starts to send."""
    name = plan.amplifier.source
    if not name:
        raise InputError("Name a source: --source sim, lsl:NAME, serial:PORT, or a file to replay.")
    if is_device(name):
        return _devices(plan, name, stack, prepare)
    if plan.armed:
        raise InputError("--arm needs a real amplifier to record the stimuli. Leave it out.")
    bench = _simulated(plan) if name == "sim" else _replayed(plan, Path(name), stack)
    prepare(bench.settings)
    return bench


def make_rig(plan: Plan) -> Rig:
    asked, usual = plan.settings(), RigSettings()
    return Rig(
        RigSettings(
            scenario_named(plan.scenario),
            plan.seed,
            asked.nerve,
            plan.amplifier.rate_hz or usual.rate_hz,
            plan.amplifier.channels,
            asked.stimulus_hz,
            asked.jitter_ms,
            plan.stimulation.current_ma or usual.current_ma,
            plan.stimulation.width_ms,
        )
    )


def file_settings(plan: Plan, file: File, stream: Stream) -> Settings:
    if isinstance(file, Recording):
        return plan.settings(file.settings)
    settings = plan.settings()
    require_one_code(stream, settings, file.chunks)
    return settings


def _replayed(plan: Plan, path: Path, stack: ExitStack) -> Bench:
    file, stream = open_as_told(path, plan.amplifier, stack)
    source = Playback(stream, file.chunks, plan.speed)
    return Bench(source, stream, file_settings(plan, file, stream), samples=file.samples)


def _simulated(plan: Plan) -> Bench:
    rig = make_rig(plan)
    stream = as_told(replace(rig.stream, description=repr(rig.settings)), plan.amplifier)
    source = Playback(stream, rig.chunks, plan.speed)
    return Bench(source, stream, plan.settings(rig.analysis()), Simulated(rig))


def _devices(plan: Plan, name: str, stack: ExitStack, prepare: Callable[[Settings], None]) -> Bench:
    settings, (kind, _, choice) = plan.settings(), name.partition(":")
    prepare(settings)
    stimulator, notice = _stimulator(plan, settings)
    stack.callback(stimulator.close)
    source: Source
    if kind == "lsl":
        from sephil.drivers.lsl.amplifier import LslAmplifier

        source = LslAmplifier(choice, plan.amplifier, settings.trigger)
    else:
        from sephil.drivers.serial.amplifier import SerialAmplifier

        source = SerialAmplifier(choice, plan.amplifier)
    stack.callback(source.close)
    return Bench(source, as_told(source.stream, plan.amplifier), settings, stimulator, [notice])


def _stimulator(plan: Plan, settings: Settings) -> tuple[Stimulator, str]:
    """The stimulator, and what the user should know about it."""
    from sephil.drivers.stimulators.pulsepal import PulsePal
    from sephil.drivers.stimulators.ttl import TriggerBox

    driver = plan.stimulation.driver
    if driver == "external":
        if plan.armed:
            raise InputError(
                "There is nothing to arm. Give --stimulator pulsepal:PORT or ttl:PORT."
            )
        return External(), mains_warning(settings)
    require_safe_rate(settings)
    if settings.trigger == "clock":
        raise InputError(
            "This computer's pulses are too uneven for --trigger clock. Record the trigger."
        )
    if not plan.armed:
        return External(), f"the {driver} stimulator is not armed and will not fire; add --arm"
    kind = PulsePal if driver == "pulsepal" else TriggerBox
    return kind(plan.stimulation, len(settings.all_sites)), mains_warning(settings)
