"""The simulated leads: what each is called, and how much it holds of each generator."""

from typing import NamedTuple

import numpy as np

from sephil.core.errors import require_range
from sephil.core.records import MAX_CHANNELS, Floats
from sephil.simulation import head
from sephil.simulation.scenarios import Limb, Scenario


class Lead(NamedTuple):
    label: str
    level: str | None = None  # None for a reference
    limbs: tuple[int, ...] = ()

    @property
    def on_scalp(self) -> bool:
        return self.level in (None, "cortical")


def leads_of(scenario: Scenario, nerve: str, channels: int | None) -> list[Lead]:
    """Cortical leads, references, and the rest. `channels` counts the trigger too."""
    levels = scenario.levels or ("cortical", "peripheral")[: 1 + scenario.controls]
    recorded: dict[tuple[str, str], list[int]] = {}
    for level in sorted(levels, key=lambda level: level != "cortical"):
        for at, limb in enumerate(scenario.limbs):
            label = _label(limb, limb.nerve or nerve, level, bool(scenario.levels))
            recorded.setdefault((label, level), []).append(at)
    leads = [Lead(label, level, tuple(limbs)) for (label, level), limbs in recorded.items()]
    if channels is not None:
        require_range("The number of simulated channels", channels, len(leads) + 1, MAX_CHANNELS)
    count = 1 if channels is None else channels - 1 - len(leads)
    references = [Lead(f"E{number + 2}-Fz" if number else "A1-Fz") for number in range(count)]
    return sorted(leads + references, key=lambda lead: not lead.on_scalp)


def shares(lead: Lead, limb: int, side: str, nerve: str, level: str) -> Floats:
    """Of each peak that this level of a limb's pathway generates; 1 in the level's usual lead."""
    if level in ("peripheral", "spinal") or lead.level in ("peripheral", "spinal"):
        return np.array([lead.level == level and limb in lead.limbs], float)
    usual = usual_lead(nerve, level).label
    dipoles = head.CORTEX[nerve] if level == "cortical" else (head.BRAINSTEM,)
    return np.array(
        [head.field(each, lead.label, side) / head.field(each, usual) for each in dipoles]
    )


def usual_lead(nerve: str, level: str) -> Lead:
    """For the first limb, if that is a left one."""
    return Lead(_label(Limb(), nerve, level, False), level, (0,))


def _label(limb: Limb, nerve: str, level: str, each_side: bool) -> str:
    if nerve in ("tibial", "sciatic"):
        own = {"peripheral": f"{limb.side} knee", "spinal": "T12-IC", "subcortical": "Fpz-C5S"}
        return own.get(level, "Cz'-Fz")
    ipsilateral, contralateral = ("C3'", "C4'")[:: -1 if each_side and limb.side == "right" else 1]
    own = {
        "peripheral": f"{limb.side} Erb",
        "spinal": "C5S-AC",
        "subcortical": f"{ipsilateral}-Erb",
    }
    return own.get(level, f"{contralateral}-Fz")
