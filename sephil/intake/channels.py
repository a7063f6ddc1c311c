"""Channels from what a device or a file says of them. A scale is read or given, never guessed."""

import math
import re
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.records import MAX_CHANNELS, MAX_RATE_HZ, Channel, Stream

LAYOUTS = (
    "continuous",
    "columns",
    "rows",
    "stacked",
    "average",
)  # of a table: where its sweeps lie

GOOD_RATE_HZ = 1000
OWN_ID = "sephil-results"  # with this begins the source_id of the LSL streams that sephil publishes
MICROVOLTS = {  # "æ" is a DOS code page's µ
    **dict.fromkeys(("nv", "nanovolt", "-9"), 1e-3),
    **dict.fromkeys(("uv", "μv", "æv", "microvolt", "-6"), 1.0),
    **dict.fromkeys(("mv", "millivolt", "-3"), 1e3),
    **dict.fromkeys(("v", "volt"), 1e6),
}
TRIGGER = re.compile(
    r"(trig(ger)?(stream)?|trg|stim(ulus)?|sti|status|markers?|events?|ttl|digital ios)"
    r"([ _]?(channel|ch|in))?[ _]?\d*"
)
COUNTER = re.compile(r"(sample[ _]?)?(counter|count|index|number)|samples?")
TIME = re.compile(r"times?|t|time[ _]?stamps?|seconds")


@dataclass(frozen=True)
class Amplifier:
    """The [amplifier] table of a profile. docs/devices.md describes each key."""

    source: str | None = None
    protocol: str = "sephil"
    channels: int | None = None
    rate_hz: float | None = None
    baud: int | None = None
    bits: int | None = None
    uv_per_count: float | None = None
    labels: tuple[str, ...] = ()
    stream: str | None = None
    markers: str | None = None
    lsl_network: bool = False
    lsl_peers: tuple[str, ...] = ()
    layout: str | None = None
    sweep_start_ms: float | None = None

    def __post_init__(self) -> None:
        if self.layout is not None:
            require_choice("layout", self.layout, LAYOUTS)
        limits = {
            "sweep_start_ms": (-10_000, 1000),
            "channels": (1, MAX_CHANNELS),
            "rate_hz": (1, MAX_RATE_HZ),
            "baud": (300, 1e8),
            "bits": (8, 16),
            "uv_per_count": (-1e9, 1e9),
        }
        for key, (low, high) in limits.items():
            if getattr(self, key) is not None:
                require_range(key, getattr(self, key), low, high)
        if self.uv_per_count == 0:
            raise InputError("uv_per_count is 0; give the microvolts that one count stands for.")


def microvolts_per(unit: str) -> float | None:
    return MICROVOLTS.get(unit.strip().casefold().removesuffix("s"))


def is_counter(label: str) -> bool:
    return bool(COUNTER.fullmatch(label.strip().casefold()))


def describe(label: str, unit: str = "", kind: str = "", factor: float = 1.0) -> Channel:
    """Vendors type triggers as EEG and give them microvolts, so the label counts too."""
    if any(TRIGGER.fullmatch(text.strip().casefold()) for text in (label, kind)):
        return Channel(label, None, "trigger")
    if is_counter(label) or (TIME.fullmatch(label.strip().casefold()) and not microvolts_per(unit)):
        return Channel(label, None, "other")
    scale = microvolts_per(unit)
    return Channel(label, scale and scale * factor)


def from_xdf(info: Element, count: int) -> tuple[Channel, ...]:
    """From an LSL or XDF stream's <info>."""
    stated = info.findall("desc/channels/channel")
    stated += [Element("channel")] * (count - len(stated))
    channels = []
    for number, entry in enumerate(stated[:count], 1):
        label, unit, kind = (entry.findtext(key, "").strip() for key in ("label", "unit", "type"))
        try:
            factor = float(entry.findtext("scaling_factor") or 1)
        except ValueError:
            factor = math.nan
        usable = math.isfinite(factor) and factor != 0
        channels.append(describe(label or f"CH{number}", unit if usable else "", kind, factor))
    return tuple(channels)


def low_rate_warning(rate_hz: float) -> str:
    if rate_hz >= GOOD_RATE_HZ:
        return ""
    return f"{rate_hz:g} Hz is too low a rate for an SEP's peaks; record at 2000 Hz or more."


def rate_warning(stated_hz: float, stamped_hz: float) -> str:
    return (
        f"the source states {stated_hz:g} Hz, but its time stamps show {stamped_hz:.0f} Hz; "
        "if they are right, latencies are wrong by as much"
    )


def as_told(stream: Stream, options: Amplifier) -> Stream:
    """The scale goes to the signals that state none; if all state one, it replaces theirs."""
    if options.rate_hz and abs(options.rate_hz / stream.rate_hz - 1) > 1e-3:
        raise InputError(
            f"The source states {stream.rate_hz:g} Hz. Leave out --rate, or set the device."
        )
    channels = list(stream.channels)
    labels = options.labels
    uv_per_count = options.uv_per_count
    if len(labels) > len(channels):
        raise InputError(
            f"There are {len(labels)} labels for {len(channels)} channels; give fewer."
        )
    for at, label in enumerate(labels):
        named = describe(label)
        channels[at] = replace(channels[at], label=label) if named.kind == "signal" else named
    signals = [at for at, channel in enumerate(channels) if channel.kind == "signal"]
    unscaled = [at for at in signals if channels[at].uv_per_count is None]
    for at in (unscaled or signals) if uv_per_count else ():
        channels[at] = replace(channels[at], uv_per_count=uv_per_count)
    return replace(stream, channels=tuple(channels))
