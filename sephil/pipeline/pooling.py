"""Stimuli that differ in what could be a condition are never averaged together without a word."""

from collections import defaultdict

from sephil.core.groups import UNGROUPED, Grouping
from sephil.sync.labels import CURRENT, Conditions
from sephil.sync.onsets import Onset


class Pooling:
    def __init__(self, sites: list[str], grouping: Grouping | None) -> None:
        self._sites, self._of_onset = sites, grouping.of_onset if grouping else {}
        self._is_grouped = grouping is not None
        self._conditions: dict[tuple[int, int], Conditions] = defaultdict(Conditions)

    def group_of(self, onset: Onset, site: int, current_ma: float | None) -> int:
        group = self._of_onset.get(onset.sample, UNGROUPED)
        is_counted = not onset.reason and (group != UNGROUPED or not self._is_grouped)
        if is_counted and (onset.labels or current_ma is not None):
            current = {} if current_ma is None else {CURRENT: f"{current_ma:g}"}
            self._conditions[site, group].add(dict(onset.labels) | current)
        return group

    def notices(self) -> list[str]:
        found = {
            (site, name): values
            for (site, _), conditions in self._conditions.items()
            for name, values in conditions.differing().items()
        }
        return [
            f"stimuli of {self._sites[site]} that differ in {name} are averaged together: "
            f"{values}. If these are conditions, compare them with --by {name}"
            + f", or choose one with --code {name}=VALUE"
            * (name != CURRENT)
            for (site, name), values in found.items()
        ]
