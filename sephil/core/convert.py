"""Build settings from plain values, naming the key at fault."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, TypeVar, get_args, get_type_hints

import msgspec
import numpy as np

from sephil.core.errors import InputError, require_choice

T = TypeVar("T")


def field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def convert(kind: type[T], values: Mapping[str, Any], what: str) -> T:
    """An instance of the dataclass `kind`; `what` says what its keys are called in messages."""
    _require_known_keys(kind, values, what)
    try:
        return msgspec.convert(
            msgspec.to_builtins(dict(values), enc_hook=_plain), kind, strict=False
        )
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        found = re.fullmatch(r"(.*) - at `\$\.(\w+).*`", str(error))
        if not found:
            raise InputError(f"{error}.") from None
        problem = found[1].replace("`", "").replace(" | null", "").replace("Expected", "expected")
        raise InputError(f"The {what} '{found[2]}' is {values[found[2]]!r}: {problem}.") from None


def _require_known_keys(kind: Any, values: Mapping[str, Any], what: str) -> None:
    """msgspec would pass over a misspelt key, in the tables within a table too."""
    hints = get_type_hints(kind)
    for key, value in values.items():
        require_choice(what, key, field_names(kind))
        entries = list(value.values()) if isinstance(value, dict) else value
        for inner in filter(dataclasses.is_dataclass, get_args(hints[key])):
            for entry in entries if isinstance(entries, list | tuple) else ():
                _require_known_keys(
                    inner, entry if isinstance(entry, dict) else {}, f"key in {key}"
                )


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise InputError(f"A setting cannot be a {type(value).__name__}; give numbers or text.")
