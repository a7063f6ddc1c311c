"""Profiles: TOML files that hold the options for an amplifier, a stimulator or a study."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sephil.core.convert import convert
from sephil.core.errors import InputError, require_choice
from sephil.core.records import Session
from sephil.core.settings import Settings
from sephil.drivers.stimulators.settings import Stimulation
from sephil.intake.channels import Amplifier
from sephil.intake.textfile import read_text

TABLES: dict[str, type] = {
    "amplifier": Amplifier,
    "stimulator": Stimulation,
    "settings": Settings,
    "session": Session,
}
SHIPPED = Path(__file__).parent / "profiles"
Profile = dict[str, dict[str, Any]]
WORDS = ("protocol", "driver", "method", "nerve", "layout")  # whose values are ours, in any case
KEPT_KEYS = ("levels", "peaks", "pathway")  # whose own keys are the user's names
MOST_DEPTH = 8  # of tables and lists within each other; a site's peaks need 7
# The memory that tomllib takes for a key grows with the square of its dots.
KEY_PART = r"""(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')"""
DEEP_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:{KEY_PART}[ \t]*+\.[ \t]*+){{{MOST_DEPTH}}}")
CAPITAL_TRUTH = re.compile(r"(?m)= *(True|TRUE|False|FALSE)(?= *(#|$))")


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def find_profile(name: Path) -> Path:
    """A file of that name, or else the profile of that name that comes with sephil."""
    if name.is_file() or name.parent != Path():
        return name
    if name.stem.lower() in shipped_profiles():
        return SHIPPED / f"{name.stem.lower()}.toml"
    raise InputError(
        f"{name} does not exist. Give a profile's path, or one of: {', '.join(shipped_profiles())}."
    )


def read_profile(path: Path) -> Profile:
    """Each table's values, checked."""
    text = read_text(find_profile(path)).replace("\u00a0", " ")
    try:
        if DEEP_KEY.search(text):
            raise RecursionError
        profile = _tidied(tomllib.loads(CAPITAL_TRUTH.sub(lambda found: found[0].lower(), text)))
    except RecursionError:
        raise InputError(
            f"{path} nests its lists or tables more than {MOST_DEPTH} deep, which no profile "
            "needs. Check its brackets and dots."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write lines such as rate_hz = 5000.0 and "
            'protocol = "sephil", with decimal points, and with straight quotes around words.'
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


def _tidied(value: Any, key: str = "", depth: int = 0) -> Any:
    """Keys and our own words in lower case, and text without stray spaces."""
    if depth > MOST_DEPTH:
        raise RecursionError
    if isinstance(value, dict):
        names = {
            name: name if key in KEPT_KEYS else name.lower().replace("-", "_") for name in value
        }
        if len(set(names.values())) < len(names):
            raise InputError(f"A key is given twice, in two spellings, among {', '.join(names)}.")
        return {_tidied(names[n]): _tidied(each, names[n], depth + 1) for n, each in value.items()}
    if isinstance(value, list):
        return [_tidied(each, key, depth + 1) for each in value]
    if isinstance(value, str):
        text = re.sub("[\u00a0\u202f]", " ", value).replace("\u200b", "").strip()
        return text.lower() if key in WORDS else text
    return value
