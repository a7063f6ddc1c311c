"""A stream from a table of numbers, be it text or a matrix: its times, channels and rate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import MAX_CHANNELS, Floats, Gap, Marker, Stream
from sephil.core.settings import VERDICT_SWEEPS
from sephil.formats.read.file import BLOCK_VALUES, HEAD_SAMPLES, Indexed, repeats
from sephil.intake.channels import TIME, describe, rate_warning
from sephil.intake.counter import counts_samples, is_ramp

LOST = 1.6  # steps; a longer one means that samples are missing
EVEN_SHARE = 0.9
PACKET_S = 0.05  # the lateness that times of arrival may have without any loss
MOST_GAPS = 100_000
SPAN_ROWS = 20

SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
PLAUSIBLE_HZ = (100, 200_000)  # an unnamed time that gives such a rate in seconds is in seconds
SAME_RATE = 0.01
LONGEST_S = 5.0  # of a sweep
COULD_BE_CUT = "this short table is read as continuous; for sweeps in it, give --layout columns"


class Timing(NamedTuple):
    rate_hz: float
    gaps: dict[int, Gap]
    even: bool  # False where the times are those of packets, or have too few digits


def timing_of(
    blocks: Callable[[], Iterator[Floats]], path: Path, breaks: set[int], rate_is_known: bool
) -> Timing:
    """`blocks` gives the times in seconds. At the rows in `breaks`, they may start again."""
    steps = np.diff(next(blocks()))
    if not (steps > 0).any():
        raise _not_rising(path, "at all")
    usual = float(np.nanmedian(steps))
    even = bool(usual > 0 and np.mean(np.abs(steps / usual - 1) < LOST - 1) > EVEN_SHARE)
    if not even and (step := _step_between_losses(steps)):
        usual = step
        even = True
    longest = LOST * usual if even else max(PACKET_S, 4 * float(np.median(steps[steps > 0])))
    jumps = {}
    total_s = 0.0
    count = 0
    row = 0
    last = np.zeros(0)
    for seconds in blocks():
        if not np.isfinite(seconds).all():
            raise InputError(
                f"Row {row + 1 + np.argmin(np.isfinite(seconds))} of the numbers in {path} has no "
                "time. Fill it in, or remove it."
            )
        first = row + 1 - len(last)
        steps = np.diff(seconds, prepend=last)
        odd = (steps > longest) | (
            (steps <= 0) if even or not rate_is_known else (steps < -longest)
        )
        for at in np.flatnonzero(odd)[: MOST_GAPS + 1].tolist():
            if steps[at] <= 0 and first + at not in breaks:
                raise _not_rising(path, f"after {seconds[at + 1 - len(last)] - steps[at]:g}")
            jumps[first + at] = float(steps[at])
        if len(jumps) > MOST_GAPS:
            raise InputError(f"The time in {path} skips too often. Remove it, and give --rate.")
        total_s = total_s + steps.sum() - steps[odd].sum()
        count = count + len(steps) - odd.sum()
        row = row + len(seconds)
        last = seconds[-1:]
    rate_hz = count / total_s
    if abs(rate_hz - round(rate_hz)) < rate_hz**2 * longest / count / 3 and count > 100:
        rate_hz = round(rate_hz)  # within the rounding of the times
    gaps = {
        at: Gap("the time column skips", round(step * rate_hz) - 1)
        for at, step in jumps.items()
        if step > 0
    }
    return Timing(round(float(rate_hz), 6), gaps, even)


def _step_between_losses(steps: Floats) -> float | None:
    """If so many rows are missing that it is not the usual one. All steps are then its multiples.

    So are those of times that were rounded to it, but these stay within a step of an even rise.
    """
    multiples = steps / steps.min() if steps.min() > 0 else np.array(0.5)
    if np.abs(multiples - multiples.round()).max() > 0.01:
        return None
    spans = np.convolve(multiples.round(), np.ones(min(SPAN_ROWS, len(steps))), "valid")
    is_rounded = np.ptp(np.quantile(spans, (0.1, 0.9))) <= 1 and np.quantile(multiples, 0.95) < 2.5
    is_decimal = abs(np.log10(steps.min()) - round(np.log10(steps.min()))) < 0.01
    return None if is_rounded and is_decimal else float(steps.min())


def _not_rising(path: Path, where: str) -> InputError:
    return InputError(
        f"The time in {path} does not rise {where}. Sort the rows and save the times with more "
        "digits, or remove the column and give --rate."
    )


@dataclass
class TextTable:
    """`names` holds each column's name and unit. At `breaks`, the recording was interrupted."""

    path: Path
    names: list[tuple[str, str]]
    rows: int
    read: Callable[[int, int], Floats]
    stated_hz: float | None = None
    breaks: set[int] = field(default_factory=set)
    is_named: bool = True  # else the columns were only numbered
    markers: list[Marker] = field(default_factory=list)
    words: Callable[[range], list[dict[str, str]]] | None = None  # these rows' cells of text
    left_out: str = ""  # a sentence on the columns that hold those


def table_file(table: TextTable, given_hz: float | None, layout: str | None = None) -> Indexed:
    """A column named as time is taken out; an unnamed one stays, so that numbers do not shift."""
    path = table.path
    names = table.names
    known_hz = table.stated_hz or given_hz
    if len(names) > MAX_CHANNELS:
        raise InputError(f"{path} has {len(names)} channels; sephil takes up to {MAX_CHANNELS}.")
    named = next(
        (at for at, (name, _) in enumerate(names) if TIME.fullmatch(name.casefold())), None
    )
    time = _unnamed_time(table) if named is None else named
    gaps = {}
    notices = []
    rate_hz = known_hz
    if time is not None:
        unit = names[time][1].casefold()
        timing = timing_of(lambda: _times(table, time, unit), path, table.breaks, bool(known_hz))
        gaps = timing.gaps
        rate_hz = known_hz or timing.rate_hz
        if not timing.even and _has_counter(table):  # times of arrival stall without any loss
            gaps = {}
        if given_hz and not table.stated_hz and _contradicts(given_hz, timing, unit):
            raise InputError(f"The times in {path} give {timing.rate_hz:g} Hz. Leave out --rate.")
        if table.stated_hz and _contradicts(table.stated_hz, timing, unit):
            notices.append(rate_warning(table.stated_hz, timing.rate_hz))
    if rate_hz is not None and table.rows <= LONGEST_S * rate_hz and not layout:
        notices += [COULD_BE_CUT] if len(names) > VERDICT_SWEEPS else []
    if rate_hz is None:
        raise InputError(
            f"{path} has no column called time. Give the sampling rate with --rate.{table.left_out}"
        )
    kept = [at for at in range(len(names)) if at != named]
    channels = tuple(describe(*names[at]) for at in kept)
    stream = Stream(rate_hz, channels, has_markers=repeats(table.markers), source=path.name)
    gaps |= {row: Gap("the recording was interrupted") for row in table.breaks if row < table.rows}
    return Indexed(
        stream,
        table.rows,
        lambda start, stop: table.read(start, stop)[:, kept],
        table.markers,
        gaps,
        notices,
    )


def _has_counter(table: TextTable) -> bool:
    head = table.read(0, min(table.rows, HEAD_SAMPLES))
    # One that wraps is the device's own; a mere row number knows of no loss.
    return any(
        counts_samples(each) and is_ramp(each) and np.diff(each).min() < 0 for each in head.T
    )


def _unnamed_time(table: TextTable) -> int | None:
    head = table.read(0, min(table.rows, HEAD_SAMPLES))
    for at, values in enumerate(head.T):
        if is_ramp(values) and not counts_samples(values) and (values[1:] > values[:-1]).all():
            step_s = (values[-1] - values[0]) / (len(values) - 1)
            step_s *= SECONDS.get(table.names[at][1].casefold(), 1)
            if PLAUSIBLE_HZ[0] <= 1 / step_s <= PLAUSIBLE_HZ[1]:
                return at
    return None


def _times(table: TextTable, column: int, unit: str) -> Iterator[Floats]:
    size = max(BLOCK_VALUES // len(table.names), HEAD_SAMPLES)
    for start in range(0, table.rows, size):
        yield table.read(start, min(start + size, table.rows))[:, column] * SECONDS.get(unit, 1)


def _contradicts(rate_hz: float, timing: Timing, unit: str) -> bool:
    """Times without a unit may be milliseconds, microseconds or sample numbers."""
    factors = (1,) if unit else (1, 1e3, 1e6, rate_hz)
    return all(abs(factor * timing.rate_hz / rate_hz - 1) > SAME_RATE for factor in factors)
