"""Turn channel names into columns, and counts into the µV of the leads that are analysed."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Channel, Floats, Stream
from sephil.sync.kernel import kernel

BEST = "best"  # as a primary
MOST_UV = 1e15  # a larger number is a corrupt one


def find_channel(stream: Stream, name: str | int) -> int | None:
    """A label, exactly or in any case; failing that, a number from 1."""
    labels = stream.labels
    text = str(name).strip()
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
    if str(name).strip().casefold() == BEST:
        return InputError(
            "The best pair can be chosen only as the primary of a whole file, by extract or "
            "analyse. For monitoring, find it with check --derivations, and name it."
        )
    listed = ", ".join(f"{at} {label}" for at, label in enumerate(stream.labels[:40], 1))
    more = ", ..." if len(stream.labels) > 40 else ""
    choices = f"Give a label or number from: {listed}{more}."
    return InputError(f"There is no channel '{name}'. {choices}{as_cut(stream)}")


def as_cut(stream: Stream) -> str:
    """For a refusal whose true cause may be that the file lies otherwise."""
    if not stream.sweep_ms:
        return ""
    held = "an average" if stream.is_average else "cut sweeps"
    span = "from {:g} to {:g} ms".format(*stream.sweep_ms)
    return f" The file was read as {held} {span}; --layout and --sweep-start-ms overrule that."


class Leads:
    """Each is a recorded channel, or the difference of two."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._calibration = np.array(stream.calibration, order="C")
        self.pairs: list[tuple[int, ...]] = []
        self._columns = np.zeros((0, 2), int)  # the same, with -1 where there is no second
        self.labels: list[str] = []

    def recorded(self, column: int) -> list[Channel]:
        """The one or two channels that make up a lead."""
        return [self._stream.channels[at] for at in self.pairs[column]]

    def microvolts(self, samples: NDArray[Any], columns: list[int] | None = None) -> Floats:
        """Of these leads, or of all. Whatever is not a usable number becomes NaN."""
        values = np.require(samples, float, ["C", "W", "E"])
        pairs = self._columns if columns is None else self._columns[columns]
        return _derive_channels(values, pairs, self._calibration)

    def add_all(self, names: Iterable[str | int]) -> list[int]:
        return list(dict.fromkeys(map(self.add, names)))

    def add(self, name: str | int) -> int:
        return self.add_pair(self._resolve(name))

    def add_pair(self, pair: tuple[int, ...]) -> int:
        channels = [self._stream.channels[at] for at in pair]
        for channel in channels:
            if channel.kind == "other":
                raise InputError(
                    f"'{channel.label}' holds a time or a counter, not a signal. Choose another."
                )
            if channel.uv_per_count is None:
                raise InputError(
                    f"The source states no unit or scale for '{channel.label}'. "
                    "Give it with --uv-per-count (1 if the values are µV already)."
                )
        if pair not in self.pairs:
            self.pairs.append(pair)
            self._columns = np.vstack([self._columns, (*pair, -1)[:2]])
            self.labels.append("-".join(channel.label for channel in channels))
        return self.pairs.index(pair)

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


@kernel
def _derive_channels(values: Floats, columns: NDArray[np.int_], calibration: Floats) -> Floats:
    out = np.empty((len(values), len(columns)))
    zeros = calibration[0]
    scales = calibration[1]
    for c in range(len(columns)):
        first = columns[c, 0]
        second = columns[c, 1]
        zero = zeros[first]
        scale = scales[first]
        for n in range(len(values)):
            value = (values[n, first] - zero) * scale
            if second >= 0:
                value -= (values[n, second] - zeros[second]) * scales[second]
            out[n, c] = value if abs(value) < MOST_UV else np.nan
    return out
