"""A canceller from outside sephil, which then serves as the published ones do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sephil.core import plugins
from sephil.core.errors import InputError
from sephil.core.records import Bools, Floats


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
        self._name, self._method = name, method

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
