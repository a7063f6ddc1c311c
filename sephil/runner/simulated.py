"""The simulated rig that a plan asks for."""

from sephil.core.errors import InputError
from sephil.runner.plan import Plan
from sephil.simulation.leads import leads_of
from sephil.simulation.rig import Rig, RigSettings
from sephil.simulation.scenarios import MONTAGES, SCENARIOS, Scenario, scenario_named, with_injury


def scenario_of(plan: Plan) -> Scenario:
    """The one named; or the first that has the channels of a profile, or levels to injure."""
    scenario = scenario_named(plan.scenario or _fitting(plan))
    return with_injury(scenario, plan.injury) if plan.injury else scenario


def make_rig(plan: Plan) -> Rig:
    asked, scenario = plan.settings(), scenario_of(plan)
    nerve = asked.nerve or scenario.nerve
    if len(nerves := set(map(asked.nerve_of, asked.all_sites))) == 1:
        nerve = nerves.pop() or nerve
    if "nerve" in plan.chosen and any(limb.nerve for limb in scenario.limbs):
        raise InputError("In this scenario each limb has its own nerve. Leave out --nerve.")
    return Rig(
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
