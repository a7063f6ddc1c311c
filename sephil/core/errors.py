"""The two kinds of error that users see. Each message names the cause and the remedy."""

import difflib
import math
from collections.abc import Iterable


class InputError(ValueError):
    """A wrong call or unusable input. Its message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     sephil.Settings(nerve="optic")
    ... except sephil.InputError as error:
    ...     "tibial" in str(error)
    True
    """


class Notice(UserWarning):
    """Something odd about the input, which the result lists too."""


class RunError(RuntimeError):
    """A device or a disk failed at run time. The command line exits with 1."""


def require_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} is {value:g}; choose {low:g} to {high:g} {unit}".strip() + ".")


def require_choice(name: str, value: str, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        close = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise InputError(f"Unknown {name} '{value}'.{hint} Choose from: {', '.join(choices)}.")
