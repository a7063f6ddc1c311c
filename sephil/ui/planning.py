"""Read the options that were given into a plan."""

import math
import re
from datetime import datetime
from typing import Any

from sephil.core.convert import field_names
from sephil.core.errors import InputError
from sephil.drivers.profile import TABLES
from sephil.runner.plan import Plan, make_plan
from sephil.storage.case import Case
from sephil.ui import words

DAY_S = 86_400
CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,6}):([0-5]\d(?:\.\d*)?)")


def plan_of(given: dict[str, Any], usual_speed: float = math.inf, **fixed: Any) -> Plan:
    values = given | {name: value for name, value in fixed.items() if value is not None}
    values["speed"] = _speed(values["speed"]) if "speed" in values else usual_speed
    if values.get("band_hz") == (0, 0):
        values["band_hz"] = None
    if "param" in values:
        values["parameters"] = dict(
            _pair(text, "--param", "taps=16") for text in values.pop("param")
        )
    if "pair" in values:
        values["pairs"] = dict(_pair(text, "--pair", "2=30") for text in values.pop("pair"))
    if "stimulator" in values:
        values["driver"], _, port = values.pop("stimulator").partition(":")
        values |= {"port": port} if port else {}
    if "level" in values:
        values["levels"] = dict(_level(text) for text in values.pop("level"))
    if "peak" in values:
        values["peaks"] = _peaks(values.pop("peak"))
    if "invert" in values:
        if values.get("inverted"):
            raise InputError("--inverted turns all cortical channels; leave it out with --invert.")
        values["inverted"] = values.pop("invert")
    if values.keys() & {"code", "site", "control", "site_nerve"}:
        values["sites"] = _sites(values)
    tables = {
        table: {name: values.pop(name) for name in field_names(kind) if name in values}
        for table, kind in TABLES.items()
    }
    return make_plan(values.pop("device", ()), tables, **values)


def _speed(text: str) -> float:
    try:
        speed = math.inf if text == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed >= 0.01:
        raise InputError(f"--speed is '{text}'; give max, or a number from 0.01.")
    return speed


def _pair(text: str, flag: str, example: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{flag} is '{text}'; write it as {flag} {example}.")
    return key, value


def _peaks(texts: list[str]) -> dict[str, tuple[float, float]]:
    peaks = {}
    for text in texts:
        name, span = _pair(text, "--peak", "P1=7:14")
        if name in peaks:
            raise InputError(f"--peak {name} is given twice; give each peak its own name.")
        try:
            start_ms, stop_ms = map(float, span.split(":"))
        except ValueError:
            raise InputError(f"--peak is '{text}'; write it as --peak P1=7:14, in ms.") from None
        peaks[name] = start_ms, stop_ms
    return peaks


def _level(text: str) -> tuple[str, str]:
    channel, _, level = (part.strip() for part in text.rpartition("="))
    if not channel or not level:
        raise InputError(f"--level is '{text}'; write it as --level Erb=peripheral.")
    return channel, level


def _sites(values: dict[str, Any]) -> list[dict[str, Any]]:
    named = [_pair(text, "--site", "1=left") for text in values.pop("site", ())]
    code = values.pop("code", None)
    controls = values.pop("control", [])
    if named and code:
        raise InputError("--site gives each code already; leave out --code.")
    named = named or [(code, "")]
    if controls and len(controls) != len(named):
        raise InputError(
            f"There are {len(named)} sites; give as many --control channels, in order."
        )
    nerves = dict(_pair(text, "--site-nerve", "1=median") for text in values.pop("site_nerve", ()))
    sites = [
        {
            "name": name,
            "code": code,
            "control": control,
            "nerve": nerves.pop(code, None) or nerves.pop(name, None),
        }
        | _own_channels(values, (f"{code}:", f"{name}:"))
        for (code, name), control in zip(named, controls or [None] * len(named))
    ]
    for unknown in nerves:
        raise InputError(f"--site-nerve names '{unknown}', which is no code or name of a --site.")
    return sites


def _own_channels(values: dict[str, Any], prefixes: tuple[str, str]) -> dict[str, Any]:
    """Takes out of `values` the channels that are written as SITE:CH for this site."""
    own: dict[str, Any] = {}
    for key in ("primary", "reference", "levels", "strip"):
        given = values.get(key, ())
        short = {
            name: name.removeprefix(prefix).strip()
            for name in given
            for prefix in prefixes
            if name.startswith(prefix)
        }
        if not short:
            continue
        if key == "levels":
            own[key] = {channel: given.pop(name) for name, channel in short.items()}
        else:
            own[key] = list(short.values())
            values[key] = [n for n in given if n not in short]
    return own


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
