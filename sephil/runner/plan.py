"""What the user asked for, from profiles and options, before anything is opened."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from sephil.core.convert import convert, field_names
from sephil.core.errors import InputError, require_range
from sephil.core.plugins import method_name
from sephil.core.pulses import Stimulator
from sephil.core.records import Session
from sephil.core.settings import UNNAMED_SITE, Settings
from sephil.drivers.profile import TABLES, Profile, read_profile
from sephil.drivers.source import Source
from sephil.drivers.stimulators.settings import DRIVERS, Stimulation
from sephil.formats.opening import TEXT
from sephil.formats.read.by_neo import ENDINGS as NEO_ENDINGS
from sephil.intake.channels import Amplifier
from sephil.results.groups import By, checked

NO_CHANNELS: dict[str, Any] = {"primary": (), "levels": {}, "strip": ()}

FLAGS = {"lsl_peers": "lsl-peer", "driver": "stimulator"}
DEVICES = ("lsl", "serial")
# Each of these options, and the kinds of source to which it applies.
APPLIES = {
    **dict.fromkeys(("protocol", "baud", "bits"), ("serial",)),
    "channels": ("serial", "sim"),
    "stream": ("xdf", "mat", "neo"),
    "layout": ("file",),
    "sweep_start_ms": ("table", "neo"),
    "markers": ("xdf", "lsl"),
    **dict.fromkeys(("scenario", "seed", "injury"), ("sim",)),
    **dict.fromkeys(("driver", "ma_per_volt"), (*DEVICES, "plug-in", "scripted")),
    **dict.fromkeys(("current_ma", "width_ms"), ("sim", "driven", "plug-in")),
    **dict.fromkeys(("lsl_network", "lsl_peers"), ("lsl", "published")),
    **dict.fromkeys(
        ("subject", "operator", "comment", "age_years", "limb_temperature_c"), ("recorded",)
    ),
    "speed": ("sim", "file"),
}


@dataclass(frozen=True)
class Plan:
    """`chosen` holds only the settings that the user gave; a source may suggest the others."""

    amplifier: Amplifier = field(default_factory=Amplifier)
    stimulation: Stimulation = field(default_factory=Stimulation)
    chosen: dict[str, Any] = field(default_factory=dict)
    armed: bool = False
    speed: float = math.inf
    duration_s: float | None = None
    out: Path | None = None
    publish: str | None = None
    scenario: str | None = None
    seed: int = 0
    injury: str | None = None
    session: Session = field(default_factory=Session)
    stored: Settings | None = None  # those of a case that is resumed, whatever the source suggests
    start_s: float = 0.0
    by: By | None = None
    own_source: Source | None = None  # these two are a user's objects, in place of any named
    own_stimulator: Stimulator | None = None

    def __post_init__(self) -> None:
        require_range("--start", self.start_s, 0, 1e7, "seconds")
        if self.by is not None:
            object.__setattr__(self, "by", checked(self.by))
        if self.duration_s is not None:
            require_range("--duration", self.duration_s, 0.01, 1e7, "seconds")

    def settings(self, suggested: Settings | None = None) -> Settings:
        given = self.stored or suggested or Settings()
        values = asdict(given)
        nerves = set(map(given.nerve_of, given.all_sites))
        if self.chosen.keys() == {"nerve"} and nerves == {self.chosen["nerve"]}:
            return given
        if "sites" in self.chosen:  # new sites inherit a nerve only if the old ones all had it
            values["nerve"] = (nerves.pop() or None) if len(nerves) == 1 else None
        if self.chosen.get("method", values["method"]) != values["method"]:
            values["parameters"] = {}
        if self.chosen.keys() & NO_CHANNELS:  # the suggested channels went together
            taken = {
                str(name).casefold() for key in NO_CHANNELS for name in self.chosen.get(key, ())
            }
            values["reference"] = [r for r in values["reference"] if str(r).casefold() not in taken]
            values |= NO_CHANNELS | {"sites": [site | NO_CHANNELS for site in values["sites"]]}
        if self.chosen.keys() & {"peaks", "peak_ms", "pathway"}:
            values["peak_ms"] = None
            values["peaks"] = {}
        if "nerve" in self.chosen:
            values["sites"] = [site | {"nerve": self.chosen["nerve"]} for site in values["sites"]]
        parameters = values["parameters"] | self.chosen.get("parameters", {})
        settings = convert(Settings, values | self.chosen | {"parameters": parameters}, "setting")
        if len(settings.sites) == 1 and not settings.sites[0].name:  # it was given only a code
            site = replace(settings.sites[0], name=settings.nerve or UNNAMED_SITE)
            settings = replace(settings, sites=(site,))
        return settings


def make_plan(profiles: Sequence[Path], options: Profile, **rest: Any) -> Plan:
    """A later profile overrides an earlier one, and an option overrides them all."""
    tables: Profile = {name: {} for name in TABLES}
    for layer in (*map(read_profile, profiles), options):
        for name, values in layer.items():
            earlier = tables[name].get("parameters", {})
            tables[name] |= values
            if "parameters" in values:
                tables[name]["parameters"] = earlier | values["parameters"]
    amplifier = convert(Amplifier, tables["amplifier"], "option")
    stimulation = convert(Stimulation, tables["stimulator"], "option")
    session = convert(Session, tables["session"], "option")
    return Plan(amplifier, stimulation, tables["settings"], session=session, **rest)


def plan_from_arguments(
    arguments: dict[str, Any], stimulator: dict[str, Any] | None = None
) -> Plan:
    """From those of `analyse`, `monitor` and `study`; or of `connect`, which has a `stimulator`."""
    given = dict(arguments)
    for key in ("primary", "reference", "strip"):
        if given.get(key) is None:
            given.pop(key, None)
        elif isinstance(given[key], str | int):
            given[key] = (given[key],)
    if "method" in given:
        given["method"] = method_name(given["method"])
    if isinstance(given.get("pairs"), dict):
        given["pairs"] = {str(code): ms for code, ms in given["pairs"].items()}
    if (code := given.pop("code", None)) is not None:
        if given.get("sites"):
            raise InputError("Each of the sites has its own code already; leave out code.")
        given["sites"] = [{"name": "", "code": code}]
    if "sites" in given:
        given["sites"] = [each if isinstance(each, dict) else vars(each) for each in given["sites"]]

    def taken(names: Sequence[str]) -> dict[str, Any]:
        return {key: given.pop(key) for key in names if key in given}

    profiles = [Path(each) for each in taken(["profile"]).values() if each]
    tables = {"amplifier": taken(field_names(Amplifier)), "session": taken(field_names(Session))}
    if stimulator is not None:
        tables["stimulator"] = taken(field_names(Stimulation)) | stimulator
        rest = taken(["scenario", "seed", "speed", "injury"])
    else:
        rest = taken(["by", "start_s", "duration_s"])
    return make_plan(profiles, tables | {"settings": given}, **rest)


def unused_options(plan: Plan) -> list[str]:
    kinds = _kinds(plan)
    given = [
        each.name
        for part in (plan.amplifier, plan.stimulation, plan.session, plan)
        for each in fields(part)
        if each.name in APPLIES and getattr(part, each.name) != each.default
    ]
    unused = [name for name in given if not kinds & set(APPLIES[name])]
    if plan.speed == 1 and "speed" in unused:  # which is a device's own
        unused.remove("speed")
    flags = ", ".join(f"--{FLAGS.get(name, name).replace('_', '-')}" for name in unused)
    return [f"{flags} cannot apply to this run, and had no effect"] if unused else []


def _kinds(plan: Plan) -> set[str]:
    source = (plan.amplifier.source or "").lower()
    kind = source.partition(":")[0]
    facts = {
        kind if kind in (*DEVICES, "sim") else "file": True,
        "xdf": ".xdf" in source,
        "mat": source.endswith(".mat"),
        "neo": source.endswith(NEO_ENDINGS),
        "table": source.endswith((*TEXT, ".mat")),
        "driven": kind in DEVICES and plan.stimulation.driver != "external",
        "plug-in": plan.stimulation.driver not in DRIVERS or plan.own_stimulator is not None,
        "scripted": plan.chosen.get("scripted"),
        "published": plan.publish,
        "recorded": plan.out,
    }
    return {name for name, holds in facts.items() if holds}
