"""The methods by name, and their parameters."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np

from sephil.core import plugins
from sephil.core.convert import convert, field_names
from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.records import MAX_RATE_HZ, Bools, Floats
from sephil.extraction.published.average import Averaging, Wavelet
from sephil.extraction.published.hos import Hos
from sephil.extraction.published.l1 import L1
from sephil.extraction.published.lms import Lms, Nlms
from sephil.extraction.published.mcranc import Mcranc
from sephil.extraction.published.rls import Rlm, Rls
from sephil.extraction.published.taps import AdaptiveCanceller

REJECT_UV = 100.0  # for the methods without a canceller, which have no other defence


@dataclass(frozen=True)
class OwnSettings:
    name: str
    parameters: dict[str, Any]

    def build(self, references: int, rate_hz: float) -> "OwnCanceller":
        make = plugins.own_methods.get(self.name) or plugins.load(plugins.METHODS, self.name)
        try:
            method = make(**self.parameters)
        except TypeError as error:
            raise InputError(f"The method {self.name} cannot be made: {error}.") from error
        plugins.require_members(method, "method", "process")
        return OwnCanceller(self.name, method)


class OwnCanceller:
    notice = ""

    def __init__(self, name: str, method: Any) -> None:
        self._name = name
        self._method = method

    def process(
        self, primary: Floats, references: Floats, *, onsets: Sequence[int], frozen: Bools
    ) -> Floats:
        cleaned = np.asarray(self._method.process(primary.copy(), references), float)
        if cleaned.shape != primary.shape or not np.isfinite(cleaned).all():
            raise InputError(
                f"The method {self._name} must give a finite number for each of the "
                f"{len(primary)} samples of its primary, but gave an array of {cleaned.shape} "
                f"with {np.isfinite(cleaned).sum()} of them."
            )
        return cleaned


class CancellerSettings(Protocol):
    def build(self, references: int, rate_hz: float) -> AdaptiveCanceller: ...


CANCELLERS: dict[str, type[CancellerSettings]] = {
    "lms": Lms,
    "nlms": Nlms,
    "rls": Rls,
    "rlm": Rlm,
    "hos": Hos,
    "mcranc": Mcranc,
    "l1": L1,
}
TUNED_IN_SECONDS = ("hos", "mcranc", "l1")
METHODS = ("average", *CANCELLERS, "wavelet", "auto")


@dataclass(frozen=True)
class Stages:
    """A published method: a canceller, an average and a denoiser, of which two are optional."""

    canceller: CancellerSettings | OwnSettings | None
    averaging: Averaging
    wavelet: Wavelet | None

    @property
    def parameters(self) -> dict[str, Any]:
        parts = asdict(self)
        if isinstance(self.canceller, OwnSettings):
            parts["canceller"] = self.canceller.parameters
        return {key: value for part in parts.values() for key, value in (part or {}).items()}


def outside_methods() -> list[str]:
    """Those of installed packages."""
    return [name for name in plugins.installed(plugins.METHODS) if name not in METHODS]


def stages(method: str, parameters: dict[str, Any]) -> Stages | None:
    """None for `auto`. A canceller's name may be followed by "+wavelet"."""
    name = method.removesuffix("+wavelet")
    is_own = name not in METHODS and name in (*plugins.own_methods, *outside_methods())
    if not (is_own or name in (METHODS if name == method else CANCELLERS)):
        require_choice(
            "method", name, [*(METHODS if name == method else CANCELLERS), *outside_methods()]
        )
    if name == "auto":
        if parameters:
            raise InputError(
                f"The method auto has no parameter '{next(iter(parameters))}': it tunes itself. "
                "Leave it out, or choose another method."
            )
        return None
    kinds: list[Any] = [CANCELLERS.get(name), Averaging, method.endswith("wavelet") and Wavelet]
    known = [key for kind in kinds if kind for key in field_names(kind)]
    for key in () if is_own else parameters:
        require_choice(f"parameter of {method}", key, known)
    given = parameters if is_own or name in CANCELLERS else {"reject_uv": REJECT_UV, **parameters}

    def part(kind: Any) -> Any:
        own = {key: given[key] for key in field_names(kind) if key in given}
        return convert(kind, own, "parameter")

    canceller, averaging, wavelet = (part(kind) if kind else None for kind in kinds)
    if is_own:
        canceller = OwnSettings(name, {k: v for k, v in parameters.items() if k not in known})
    assert averaging is not None
    return Stages(canceller, averaging, wavelet)


def canceller(
    method: str, *, references: int = 1, rate_hz: float | None = None, **parameters: Any
) -> AdaptiveCanceller:
    """Make a published noise canceller, to use on its own.

    Parameters
    ----------
    method : {"lms", "nlms", "rls", "rlm", "hos", "mcranc", "l1"}
    references : int
        How many channels it is to be given.
    rate_hz : float
        It is needed by "hos", "mcranc" and "l1", which are tuned in seconds.
    **parameters
        Those of the method.

    Returns
    -------
    AdaptiveCanceller
        Its `process` takes (samples,) and (samples, references), and returns (samples,).

    Examples
    --------
    >>> cleaned = sephil.canceller("rlm", taps=10).process(primary, reference)
    >>> cleaned.shape == primary.shape
    True
    """
    require_choice("canceller", method, CANCELLERS)
    settings = convert(CANCELLERS[method], parameters, f"parameter of {method}")
    if rate_hz is None and method in TUNED_IN_SECONDS:
        raise InputError(f"The canceller {method} is tuned in seconds. Give rate_hz.")
    if rate_hz is not None:
        require_range("rate_hz", rate_hz, 1, MAX_RATE_HZ, "Hz")
    return settings.build(references, rate_hz or math.nan)
