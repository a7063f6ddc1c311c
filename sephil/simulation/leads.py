"""The simulated leads: what each is called, and how much it holds of each generator.

Places are (forward, left, up) in radii of the head, and those of generators are for a left limb.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sephil.core.errors import require_range
from sephil.core.records import MAX_CHANNELS, Floats
from sephil.simulation.scenarios import Limb, Scenario

Vector = tuple[float, float, float]


class Dipole(NamedTuple):
    place: Vector
    direction: Vector


BRAINSTEM = Dipole((-0.1, 0, -0.3), (0.3, 0, 1))
# One for each cortical peak. N20 arises in the wall of the central sulcus, and P25 on its crown.
_SULCUS = Dipole((0, -0.45, 0.5), (-1, -0.1, 0.1))
_CROWN = Dipole((-0.1, -0.48, 0.5), (-0.2, -0.7, 0.7))
_ARM = (_SULCUS, _CROWN, Dipole((0, -0.4, 0.45), (-0.8, -0.4, 0.4)), _CROWN)
_LEG = (
    Dipole((-0.15, -0.05, 0.65), (-0.1, 0.5, 1)),
    Dipole((-0.15, -0.05, 0.6), (0.1, -0.2, 1)),
    *[Dipole((-0.1, 0, 0.5), (0, 0, 1))] * 2,
)
CORTEX = {"tibial": _LEG, "median": _ARM, "ulnar": _ARM, "sciatic": _LEG}
ELECTRODES: dict[str, Vector] = {
    "Fpz": (0.95, 0, 0.31),
    "Fz": (0.72, 0, 0.69),
    "Cz'": (-0.2, 0, 0.98),
    "C3'": (-0.2, 0.7, 0.68),
    "C4'": (-0.2, -0.7, 0.68),
    "A1": (-0.05, 0.88, -0.47),
    "C5S": (-0.5, 0, -1.3),
    "Erb": (0, 0, -1.8),
}


@cache
def field(dipole: Dipole, lead: str, side: str = "left") -> float:
    """What a lead such as "A1-Fz" sees of a dipole, in an unbounded and even conductor."""
    mirror = (1, 1 if side == "left" else -1, 1)
    away = np.array([_place(name) for name in lead.split("-")]) * mirror - dipole.place
    first, second = away @ dipole.direction / np.linalg.norm(away, axis=1) ** 3
    return float(first - second)


def _place(name: str) -> Vector:
    """E2, E3 and so on lie evenly over the upper half of the head, however many there are."""
    if name in ELECTRODES:
        return ELECTRODES[name]
    up = int(name[1:]) * 2**0.5 % 1
    turn = int(name[1:]) * np.pi * (3 - 5**0.5)
    return np.sqrt(1 - up**2) * np.cos(turn), np.sqrt(1 - up**2) * np.sin(turn), up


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
    dipoles = CORTEX[nerve] if level == "cortical" else (BRAINSTEM,)
    return np.array([field(dipole, lead.label, side) / field(dipole, usual) for dipole in dipoles])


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
