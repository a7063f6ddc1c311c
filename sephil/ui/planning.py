"""Read the options that were given into a plan."""

import math
from typing import Any

from sephil.core.convert import field_names
from sephil.core.errors import InputError
from sephil.drivers.profile import TABLES
from sephil.runner.plan import Plan, make_plan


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
    code, controls = values.pop("code", None), values.pop("control", [])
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
            own[key], values[key] = list(short.values()), [n for n in given if n not in short]
    return own
