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
    if "stimulator" in values:
        values["driver"], _, port = values.pop("stimulator").partition(":")
        values |= {"port": port} if port else {}
    if values.keys() & {"code", "site", "control"}:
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


def _sites(values: dict[str, Any]) -> list[dict[str, Any]]:
    named = [_pair(text, "--site", "1=left") for text in values.pop("site", ())]
    code, controls = values.pop("code", None), values.pop("control", [])
    if named and code:
        raise InputError("--site gives each code already; leave out --code.")
    named = named or [(code, values.get("nerve", "tibial"))]
    if controls and len(controls) != len(named):
        raise InputError(
            f"There are {len(named)} sites; give as many --control channels, in order."
        )
    return [
        {"name": name, "code": code, "control": control}
        for (code, name), control in zip(named, controls or [None] * len(named))
    ]
