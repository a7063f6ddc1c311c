"""Somatosensory evoked potentials, extracted and monitored while they are recorded.

Research software, not a medical device.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"
__all__ = [
    "Action",
    "Baseline",
    "Channel",
    "Chunk",
    "Estimate",
    "Event",
    "Gap",
    "InputError",
    "Marker",
    "Peak",
    "Pipeline",
    "Pulse",
    "Quality",
    "Reading",
    "Settings",
    "SingleSweep",
    "Site",
    "Source",
    "Stimulator",
    "Stimulus",
    "Stream",
    "Summary",
    "Trace",
    "analyse",
    "canceller",
    "connect",
    "extract",
    "measures",
    "monitor",
    "open",
    "study",
]

if TYPE_CHECKING:
    from sephil import measures
    from sephil.core.errors import InputError
    from sephil.core.pulses import Pulse, Stimulator
    from sephil.core.records import Action, Channel, Chunk, Event, Gap, Marker, Stimulus, Stream
    from sephil.core.settings import Settings, Site
    from sephil.drivers.source import Source
    from sephil.extraction.published.methods import canceller
    from sephil.formats.opening import open
    from sephil.pipeline import Pipeline
    from sephil.results.estimate import Estimate, Peak, Trace
    from sephil.results.records import Baseline, Quality, Reading, SingleSweep
    from sephil.results.summary import Summary
    from sephil.runner.functions import analyse, extract, monitor
    from sephil.runner.rig import connect
    from sephil.runner.study import study

_HOMES = {
    **dict.fromkeys(("Estimate", "Peak", "Trace"), "results.estimate"),
    **dict.fromkeys(("Baseline", "Quality", "Reading", "SingleSweep"), "results.records"),
    **dict.fromkeys(("Pulse", "Stimulator"), "core.pulses"),
    "Source": "drivers.source",
    "connect": "runner.rig",
    "InputError": "core.errors",
    "Pipeline": "pipeline",
    "Settings": "core.settings",
    "Site": "core.settings",
    "Summary": "results.summary",
    "analyse": "runner.functions",
    "canceller": "extraction.published.methods",
    "extract": "runner.functions",
    "monitor": "runner.functions",
    "open": "formats.opening",
    "study": "runner.study",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `sephil --help` does not wait for numba and scipy.
    if name not in __all__:
        raise AttributeError(f"module 'sephil' has no attribute {name!r}")
    if name == "measures":
        return import_module("sephil.measures")
    return getattr(import_module(f"sephil.{_HOMES.get(name, 'core.records')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
