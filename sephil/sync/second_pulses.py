"""Which of a file's stimuli have further pulses, when pairs and single pulses may be mixed."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from scipy.special import pdtrc

from sephil.sync.repeats import RepeatFinder
from sephil.sync.timing import Look
from sephil.sync.trigger_check import SURE_SWEEPS

NEAR = 2  # samples, by which the time between two pulses seems to vary
FALSE_CHANCE = 1e-5
SURELY_SEEN = 2.0  # times the least step that stands out
FEW = 0.02  # of the stimuli; so few that lack a pulse of all the others have only hidden it


class _Seen(NamedTuple):
    offsets: list[int]  # of the later steps that stand out
    least: float  # the smallest that would, against the first pulse


class SecondPulses:
    """A sweep shows its own pulses. Where its noise could hide them, its neighbours' count."""

    def __init__(self, repeats: RepeatFinder) -> None:
        self._repeats = repeats
        self._seen: dict[int, _Seen] = {}
        self._of_neighbours: dict[int, list[int]] = {}
        self._waiting: list[int] = []
        self._copies: dict[int, list[float]] = defaultdict(list)  # their sizes against the first

    def add(self, row: int, look: Look) -> None:
        """After the `RepeatFinder` has had it."""
        sighting = look.sighting
        first = sighting.step_at_trigger + 1e-300
        later = [pulse for pulse in sighting.pulses if pulse.offset > NEAR]
        self._seen[row] = _Seen([each.offset for each in later], sighting.least_step / first)
        if later and look.steps is not None:
            copies = [offset for offset, _ in self._repeats.copies(look.steps)]
            for each in later:
                if (offset := _near(each.offset, copies)) is not None:
                    self._copies[offset].append(each.size / first)
        self._waiting.append(row)
        if not self._repeats.waiting:
            self._settle()

    def of_rows(self) -> dict[int, list[int]]:
        """The offsets of each row's further pulses."""
        self._settle()
        found: dict[int, list[int]] = {row: [] for row in self._seen}
        for offset, size in sorted(self._known().items()):
            rows = [row for row in found if self._has(row, offset, size)]
            is_in_all = len(found) - len(rows) < max(SURE_SWEEPS, FEW * len(found))
            for row in found if is_in_all else rows:
                found[row].append(offset)
        return found

    def _settle(self) -> None:
        self._of_neighbours |= dict.fromkeys(self._waiting, self._repeats.found)
        self._waiting.clear()

    def _known(self) -> dict[int, float]:
        """The offsets at which pulses come, with their size; or 0 if no one sweep shows them."""
        sizes: dict[int, list[float]] = {}
        for offset in sorted(self._copies, key=lambda at: -len(self._copies[at])):
            sizes.setdefault(_near(offset, sizes) or offset, []).extend(self._copies[offset])
        counts = [len(own) for own in sizes.values()]
        known = {at: median(own) for at, own in sizes.items() if self._is_sure(len(own), counts)}
        for offsets in self._of_neighbours.values():
            for offset in offsets:
                known.setdefault(_near(offset, known) or offset, 0.0)
        return known

    def _is_sure(self, count: int, counts: list[int]) -> bool:
        """Impulses are like the first pulse too, but they come at any offset."""
        places = self._repeats.reach / (2 * NEAR + 1)
        by_chance = (sum(other for other in counts if other < count) + count / places) / places
        return count >= SURE_SWEEPS and pdtrc(count - 1, by_chance) * places < FALSE_CHANCE

    def _has(self, row: int, offset: int, size: float) -> bool:
        seen = self._seen[row]
        if _near(offset, seen.offsets) is not None:
            return True
        may_hide = size < SURELY_SEEN * seen.least
        return may_hide and _near(offset, self._of_neighbours[row]) is not None


def _near(offset: int, others: Iterable[int]) -> int | None:
    return next((other for other in others if abs(other - offset) <= NEAR), None)
