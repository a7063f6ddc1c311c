"""A round head with dipoles in it, so that every lead holds its own mixture of the generators.

Places are (forward, left, up) in radii of the head, and those of generators are for a left limb.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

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
    up, turn = int(name[1:]) * 2**0.5 % 1, int(name[1:]) * np.pi * (3 - 5**0.5)
    return np.sqrt(1 - up**2) * np.cos(turn), np.sqrt(1 - up**2) * np.sin(turn), up
