"""State that has a row for each of a level's traces, so that all are judged in one step."""

from copy import copy
from typing import Any

Row = dict[str, Any]


class PerTrace:
    """Each attribute named in `state` is an array or a list over the traces, or is `PerTrace`."""

    state: tuple[str, ...]

    def row(self, trace: int) -> Row:
        """A copy of all that one trace has here."""
        parts = {name: getattr(self, name) for name in self.state}
        return {
            name: part.row(trace) if isinstance(part, PerTrace) else copy(part[trace])
            for name, part in parts.items()
        }

    def restore(self, trace: int, row: Row) -> None:
        for name, value in row.items():
            if isinstance(part := getattr(self, name), PerTrace):
                part.restore(trace, value)
            else:
                part[trace] = value
