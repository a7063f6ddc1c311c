"""The traces of one site that share a window and a working rate, and so share their sweeps."""

from collections import defaultdict
from typing import NamedTuple

from sephil.core.response import Response
from sephil.sync.montage import Derivation, Montage
from sephil.sync.span import Span


class LevelLeads(NamedTuple):
    site: int
    response: Response
    span: Span
    columns: list[int]  # the leads that are cut
    traces: dict[int, list[int]]  # for each trace, its primary and references among those columns
    is_control: bool = False


def levels_of(montage: Montage, rate_hz: float) -> list[LevelLeads]:
    """By site. Its controls come first, since they may put the stimulus in doubt for the rest."""
    levels, trace = [], 0
    for site, derivations in enumerate(montage.derivations):
        alike: dict[Response, dict[int, Derivation]] = defaultdict(dict)
        for derivation in derivations:
            alike[derivation.response][trace] = derivation
            trace += 1
        for response, members in alike.items():
            used = {at: [each.column, *each.references] for at, each in members.items()}
            columns = sorted({column for own in used.values() for column in own})
            traces = {at: [columns.index(column) for column in own] for at, own in used.items()}
            is_control = montage.traces[min(members)].control
            span = Span.of(response, rate_hz)
            levels.append(LevelLeads(site, response, span, columns, traces, is_control))
    return sorted(levels, key=lambda level: (level.site, not level.is_control))
