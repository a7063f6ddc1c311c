"""A moment of a case, as a user types it."""

import re
from datetime import datetime

from sephil.core.errors import InputError
from sephil.storage.case import Case
from sephil.ui import words

DAY_S = 86_400
CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,6}):([0-5]\d(?:\.\d*)?)")


def moment_s(text: str, case: Case) -> float:
    """Seconds or M:SS from the start. H:MM:SS is the time of day, where the case knows that."""
    typed = text.strip().removesuffix("s").strip().replace(",", ".")
    if found := CLOCK.fullmatch(typed):
        seconds = 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3])
        if found[1] and case.stream.started:
            start = datetime.fromisoformat(case.stream.started)
            start_s = (
                start - start.replace(hour=0, minute=0, second=0, microsecond=0)
            ).total_seconds()
            # A whole second is shown for all that happened within it, so it stands for its end.
            return (seconds + 0.999 * ("." not in typed) - start_s) % DAY_S
        return seconds
    try:
        seconds = float(typed)
    except ValueError:
        seconds = -1
    if not 0 <= seconds <= 1e9:
        raise InputError(
            f"'{text}' is no time. Give seconds, M:SS, or the time of day as HH:MM:SS."
        )
    return seconds


def moment_within(text: str, case: Case) -> float:
    if (time_s := moment_s(text, case)) > case.duration_s + 1:
        first, last = (words.moment(case.stream, each) for each in (0, case.duration_s))
        raise InputError(
            f"{text} is not within the case, which runs from {first} to {last}, "
            f"for {case.duration_s:.0f} s. Give a time within that."
        )
    return min(time_s, case.duration_s)
