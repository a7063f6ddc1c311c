"""Load pylsl, with discovery kept to this machine unless the user says otherwise."""

import atexit
import functools
import os
import re
import tempfile
from pathlib import Path
from typing import Any

from sephil.core.errors import InputError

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
