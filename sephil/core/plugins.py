"""Methods and devices from outside sephil: those of installed packages, and a user's objects."""

import copy
from collections.abc import Callable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from itertools import count
from typing import Any

from sephil.core.errors import InputError

METHODS = "sephil.methods"
SOURCES = "sephil.sources"
STIMULATORS = "sephil.stimulators"
Factory = Callable[..., Any]
own_methods: dict[str, Factory] = {}  # a recording and the settings hold only their names


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    return {entry_point.name.lower(): entry_point for entry_point in entry_points(group=group)}


def load(group: str, name: str) -> Factory:
    try:
        return installed(group)[name].load()
    except Exception as error:
        raise InputError(
            f"The plug-in '{name}' cannot be loaded: {error!r}. Mend its package, or remove it."
        ) from error


def require_members(given: object, what: str, *names: str) -> None:
    if missing := [name for name in names if not hasattr(given, name)]:
        raise InputError(
            f"{type(given).__name__} is no {what}, since it lacks {' and '.join(missing)}. "
            f"A {what} has {', '.join(names)}."
        )


def method_name(method: Any) -> str:
    """An object with `process`, or a function that makes one, is known by it from now on."""
    if isinstance(method, str):
        return method.strip().lower()
    is_factory = isinstance(method, type) or (callable(method) and not hasattr(method, "process"))
    if not is_factory:
        require_members(method, "method", "process")
    word = getattr(method, "__name__", type(method).__name__).strip("<>").lower()
    names = (f"own {word}" + (f" {number}" if number > 1 else "") for number in count(1))
    name = next(name for name in names if name not in own_methods)
    own_methods[name] = method if is_factory else _Copies(method)
    return name


class _Copies:
    """The first trace gets the object itself, and each further one a copy of it as it was."""

    def __init__(self, method: Any) -> None:
        self._unused = [method]
        self._pristine = copy.deepcopy(method)

    def __call__(self) -> Any:
        return self._unused.pop() if self._unused else copy.deepcopy(self._pristine)
