"""The sampling rate and the gaps that a column of times shows."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Gap

LOST = 1.6  # steps; a longer one means that samples are missing
EVEN_SHARE = 0.9
PACKET_S = 0.05  # the lateness that times of arrival may have without any loss
MOST_GAPS = 100_000
SPAN_ROWS = 20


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
        usual, even = step, True
    longest = LOST * usual if even else max(PACKET_S, 4 * float(np.median(steps[steps > 0])))
    jumps, total_s, count, row, last = {}, 0.0, 0, 0, np.zeros(0)
    for seconds in blocks():
        if not np.isfinite(seconds).all():
            raise InputError(
                f"Row {row + 1 + np.argmin(np.isfinite(seconds))} of the numbers in {path} has no "
                "time. Fill it in, or remove it."
            )
        first, steps = row + 1 - len(last), np.diff(seconds, prepend=last)
        odd = (steps > longest) | (
            (steps <= 0) if even or not rate_is_known else (steps < -longest)
        )
        for at in np.flatnonzero(odd)[: MOST_GAPS + 1].tolist():
            if steps[at] <= 0 and first + at not in breaks:
                raise _not_rising(path, f"after {seconds[at + 1 - len(last)] - steps[at]:g}")
            jumps[first + at] = float(steps[at])
        if len(jumps) > MOST_GAPS:
            raise InputError(f"The time in {path} skips too often. Remove it, and give --rate.")
        total_s, count = total_s + steps.sum() - steps[odd].sum(), count + len(steps) - odd.sum()
        row, last = row + len(seconds), seconds[-1:]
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
