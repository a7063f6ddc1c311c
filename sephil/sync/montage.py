"""Turn channel names into columns, and counts into the µV of the channels analysed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Floats, Stream
from sephil.core.settings import Settings

MAX_TRACES = 64


def find_channel(stream: Stream, name: str | int) -> int | None:
    """A label, exactly or in any case; failing that, a number from 1."""
    labels, text = stream.labels, str(name).strip()
    if not isinstance(name, int):
        for spell in (str.strip, lambda label: label.strip().casefold()):
            found = [at for at, label in enumerate(labels) if spell(label) == spell(text)]
            if len(found) > 1:
                numbers = " and ".join(str(at + 1) for at in found)
                raise InputError(f"Channels {numbers} are both called '{text}'; give the number.")
            if found:
                return found[0]
    return int(text) - 1 if text.isdecimal() and 1 <= int(text) <= len(labels) else None


def unknown_channel(stream: Stream, name: str | int) -> InputError:
    listed = ", ".join(f"{at} {label}" for at, label in enumerate(stream.labels[:40], 1))
    more = ", ..." if len(stream.labels) > 40 else ""
    return InputError(f"There is no channel '{name}'. Give a label or number from: {listed}{more}.")


class Montage:
    """The analysed channels, each a recorded one or the difference of two."""

    def __init__(self, stream: Stream, settings: Settings) -> None:
        self._stream = stream
        self._pairs: list[tuple[int, ...]] = []
        self.labels: list[str] = []
        self.primaries = [self._add(name) for name in dict.fromkeys(settings.primary)]
        self.references = [self._add(name) for name in dict.fromkeys(settings.reference)]
        self.controls = [
            None if site.control is None else self._add(site.control) for site in settings.all_sites
        ]
        if not self.primaries:
            self._choose_defaults(
                None if settings.trigger is None else find_channel(stream, settings.trigger)
            )
        for column in set(self.primaries) & set(self.references):
            raise InputError(
                f"'{self.labels[column]}' is both a primary and a reference, which would cancel "
                "its response. Choose another reference."
            )
        if len(self.primaries) * len(settings.all_sites) > MAX_TRACES:
            raise InputError(f"That is more than {MAX_TRACES} traces; name fewer primary channels.")
        self._first = [pair[0] for pair in self._pairs]
        self._derived = [(at, pair[1]) for at, pair in enumerate(self._pairs) if len(pair) > 1]

    def microvolts(self, samples: NDArray[Any]) -> Floats:
        """The analysed channels; whatever is not a usable number becomes NaN."""
        with np.errstate(invalid="ignore", over="ignore"):
            scaled = self._stream.scaled(samples)
            result = scaled[:, self._first]
            for column, second in self._derived:
                result[:, column] -= scaled[:, second]
            result[np.abs(result) > 1e15] = np.nan
        return result

    def _choose_defaults(self, trigger: int | None) -> None:
        free = [
            at + 1
            for at, channel in enumerate(self._stream.channels)
            if channel.kind == "signal" and at != trigger and (at,) not in self._pairs
        ]
        if not free:
            raise InputError("No signal channel is left to analyse; name one with --primary.")
        self.primaries = [self._add(free[0])]
        if not self.references and len(free) <= 3:
            self.references = [self._add(number) for number in free[1:]]

    def _add(self, name: str | int) -> int:
        pair = self._resolve(name)
        channels = [self._stream.channels[at] for at in pair]
        for channel in channels:
            if channel.uv_per_count is None:
                raise InputError(
                    f"The source states no unit or scale for '{channel.label}'. "
                    "Give it with --uv-per-count (1 if the values are µV already)."
                )
        if pair not in self._pairs:
            self._pairs.append(pair)
            self.labels.append("-".join(channel.label for channel in channels))
        return self._pairs.index(pair)

    def _resolve(self, name: str | int) -> tuple[int, ...]:
        single = find_channel(self._stream, name)
        if single is not None:
            return (single,)
        text = str(name)
        for cut in (at for at, letter in enumerate(text) if letter == "-"):
            first = find_channel(self._stream, text[:cut])
            second = find_channel(self._stream, text[cut + 1 :])
            if first is not None and second is not None and first != second:
                return first, second
        raise unknown_channel(self._stream, name)
