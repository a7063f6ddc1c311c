"""Device profiles: TOML files that hold the options for an amplifier, a stimulator or a study."""

import tomllib
from pathlib import Path
from typing import Any

from sephil.core.convert import convert
from sephil.core.errors import InputError, require_choice
from sephil.core.settings import Settings
from sephil.drivers.stimulators.settings import Stimulation
from sephil.intake.options import Amplifier
from sephil.intake.textfile import read_text

TABLES: dict[str, type] = {"amplifier": Amplifier, "stimulator": Stimulation, "settings": Settings}
Profile = dict[str, dict[str, Any]]


def read_profile(path: Path) -> Profile:
    """Each table's values, checked."""
    try:
        profile = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write lines such as rate_hz = 5000.0 and "
            'protocol = "sephil", with plain quotes, spaces and decimal points.'
        ) from None
    try:
        for name, values in profile.items():
            if not isinstance(values, dict):
                raise InputError(f"'{name}' needs a heading above it: [{'], ['.join(TABLES)}].")
            require_choice("table", name, TABLES)
            if values.get("band_hz") is False:  # TOML has no way to say "none"
                values["band_hz"] = None
            convert(TABLES[name], values, f"[{name}] key")
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None
    return profile
