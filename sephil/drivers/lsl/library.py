"""Load pylsl with discovery kept to this machine, and find the one stream that the user means."""

import atexit
import functools
import os
import re
import socket
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sephil.core.errors import InputError, require_choice
from sephil.core.records import Stream
from sephil.intake.channels import OWN_ID, from_xdf

# liblsl falls back to multicast on any mistake in this text, even a comment or an empty value.
QUIET = "[log]\nlevel = -3\n"
THIS_MACHINE = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
LinkAddresses = {}
SiteAddresses = {}
OrganizationAddresses = {}
GlobalAddresses = {}
AddressesOverride = {127.0.0.1}
Interfaces = {127.0.0.1}
TTLOverride = 0
"""
CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")

SEARCH_S = 8.0
LISTEN_S = 1.0  # for every stream to answer, so that a twin is seen
TIMEOUT_S = 5.0
DTYPES = {1: "float32", 2: "float64", 4: "int32", 5: "int16", 6: "int8", 7: "int64"}
PROPERTIES = {"name": "name", "type": "type", "id": "source_id", "source_id": "source_id"}
WIDER = (
    "Discovery stays on this machine unless you add --lsl-peer HOST or --lsl-network, or have an "
    "lsl_api.cfg; a firewall can block it too."
)
Wanted = Callable[[Any], bool]


def configuration(network: bool, peers: tuple[str, ...]) -> str | None:
    """None leaves liblsl to the user's own configuration."""
    for peer in peers:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]*", peer):
            raise InputError(f"The LSL peer '{peer}' is no host name or IPv4 address; correct it.")
    if not (network or peers) and _has_own_configuration():
        return None
    known = f"[lab]\nKnownPeers = {{{', '.join(('127.0.0.1', *peers))}}}\n"
    return ("" if network else THIS_MACHINE) + known + QUIET


def load(network: bool = False, peers: tuple[str, ...] = ()) -> Any:
    """The pylsl module. liblsl reads its configuration once, so the first call decides."""
    text = configuration(network, peers)
    try:
        import pylsl
    except RuntimeError:
        raise InputError(
            "pylsl found no liblsl for this system. Install liblsl, and set PYLSL_LIB to its path."
        ) from None
    if text:
        try:
            pylsl.set_config_content(text)
        except (
            NotImplementedError
        ):  # before 1.17.7, liblsl reads its configuration only from a file
            os.environ["LSLAPICFG"] = _written(text)
    return pylsl


@functools.cache
def _written(text: str) -> str:
    with tempfile.NamedTemporaryFile("w", suffix=".cfg", delete=False) as file:
        file.write(text)
    atexit.register(os.unlink, file.name)
    return file.name


def _has_own_configuration() -> bool:
    named = os.environ.get("LSLAPICFG")
    if named and not Path(named).is_file():
        raise InputError(f"LSLAPICFG names {named}, which is not a file. Correct it, or unset it.")
    return bool(named) or any(Path(name).expanduser().is_file() for name in CONFIG_FILES)


def is_signal(info: Any) -> bool:
    numeric = info.channel_format() in DTYPES and info.nominal_srate() > 0
    return numeric and info.type().casefold() != "markers"


def is_markers(info: Any) -> bool:
    return not is_signal(info) and not info.source_id().startswith(OWN_ID)


def companions(amplifier: Any, seen: list[Any]) -> list[Any]:
    """The marker streams of the amplifier's own app, whose name is its name with words added.

    Examples are NAME-Markers, NAME-DeviceTrigger, NAME_markersMarkers and actiCHampMarkers-SERIAL.
    """

    def stem(info: Any) -> str:
        return re.sub(r"markers?|device|triggers?|events?|[\W_]", "", info.name().casefold())

    return [info for info in seen if is_markers(info) and stem(info) == stem(amplifier)]


def matching(choice: str, kind: Wanted) -> Wanted:
    """`choice` is NAME, name=NAME, type=TYPE or id=SOURCE_ID; empty, any stream of the kind."""
    key, value = choice.split("=", 1) if "=" in choice else ("name", choice)
    require_choice("LSL property", key, PROPERTIES)
    return lambda info: kind(info) and (not value or getattr(info, PROPERTIES[key])() == value)


def find(pylsl: Any, wanted: Wanted, what: str) -> tuple[Any, list[Any]]:
    """The stream, and all that were seen with it."""
    deadline = time.monotonic() + SEARCH_S
    while True:
        seen = pylsl.resolve_streams(LISTEN_S)
        found = [info for info in seen if wanted(info)]
        if len(found) == 1:
            return found[0], seen
        if found:
            raise InputError(
                f"{len(found)} LSL streams could be {what}: {_listed(pylsl, found)}. "
                "Close the stale ones, or choose by name or with id=SOURCE_ID."
            )
        if time.monotonic() > deadline:
            others = f"Found only {_listed(pylsl, seen)}." if seen else "No stream is in reach."
            raise InputError(f"Found no LSL stream for {what}. {others} {WIDER}")


def stream_of(info: Any) -> Stream:
    """From the full description, which only an inlet has."""
    xml = info.as_xml()
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        root = ElementTree.Element("info")
    channels = from_xdf(root, info.channel_count())
    dtype = DTYPES[info.channel_format()]
    return Stream(
        info.nominal_srate(), channels, dtype=dtype, source=f"lsl:{info.name()}", description=xml
    )


def _listed(pylsl: Any, infos: list[Any]) -> str:
    def age(info: Any) -> str:
        here = info.hostname() == socket.gethostname()  # another host's clock means nothing here
        return f", {pylsl.local_clock() - info.created_at():.0f} s old" if here else ""

    return "; ".join(
        f"'{info.name()}' (type={info.type()}, id={info.source_id()}, "
        f"on {info.hostname()}{age(info)})"
        for info in infos
    )
