"""Options that cannot apply to the chosen source are reported, never passed over."""

from dataclasses import fields

from sephil.drivers.stimulators.settings import DRIVERS
from sephil.formats.opening import TEXT
from sephil.formats.read.by_neo import ENDINGS as NEO_ENDINGS
from sephil.runner.plan import Plan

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
