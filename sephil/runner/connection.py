"""How to open the stimulator that a plan names. None stands for one that is not armed."""

import math
from collections.abc import Callable
from dataclasses import replace

from sephil.core.errors import InputError
from sephil.core.plugins import STIMULATORS, load
from sephil.core.records import Action
from sephil.core.settings import Settings
from sephil.drivers.stimulators import Driver
from sephil.drivers.stimulators.own import OwnStimulator
from sephil.drivers.stimulators.pulsepal import PulsePal, sync_warning
from sephil.drivers.stimulators.settings import LEAST_CURRENT_MA, mains_warning, require_safe_rate
from sephil.drivers.stimulators.ttl import TriggerBox
from sephil.runner.plan import Plan
from sephil.runner.stimulation import Connect
from sephil.simulation.rig import Rig
from sephil.simulation.stimulator import Simulated


def connection(plan: Plan, settings: Settings, report: Callable[[Action], None]) -> Connect | None:
    own, sites = plan.own_stimulator, [site.name for site in settings.all_sites]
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


def simulated_connection(plan: Plan, rig: Rig) -> Connect | None:
    """It runs by itself, unless a script has armed it or named it."""
    if not plan.chosen.get("scripted"):
        return lambda _: Simulated(rig)
    if plan.own_stimulator is not None or plan.stimulation.driver not in ("external", "sim"):
        raise InputError("The source sim has a stimulator of its own. Name no other.")
    if plan.armed:
        return lambda _: Simulated(rig, own_clock=False)
    rig.stimulating = plan.stimulation.driver == "external"
    return (lambda _: Driver()) if rig.stimulating else None
