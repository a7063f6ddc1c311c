"""Find again what a recorded baseline was made of, from its own sweeps.

A recording stores a baseline as it was shown. Judging needs more, such as its field in every lead.
"""

from dataclasses import replace

import numpy as np

from sephil.core.handover import Template
from sephil.core.records import Estimate, Stream
from sephil.core.settings import Settings
from sephil.monitoring.monitor import Pattern
from sephil.pipeline.stream import Pipeline
from sephil.sync.montage import find_channel

NEVER = 100_000  # sweeps


class PatternFinder(Pipeline):
    """It is fed markers, whose codes count the sites from 1. It takes no baseline by itself."""

    def __init__(self, stream: Stream, settings: Settings) -> None:
        trigger = None if settings.trigger is None else find_channel(stream, settings.trigger)
        channels = tuple(
            replace(each, kind="trigger") if at == trigger else each
            for at, each in enumerate(stream.channels)
        )
        sites = tuple(replace(site, code=code) for code, site in enumerate(settings.all_sites, 1))
        settings = replace(
            settings, sites=sites, trigger="markers", marker_delay_ms=0, baseline_sweeps=NEVER,
            method="auto", parameters={},
        )  # fmt: skip
        super().__init__(
            replace(stream, channels=channels, has_markers=True), settings, wanted="events"
        )

    def begin(self, index: int) -> None:
        level, trace = self._places[index]
        level.gather(trace)

    def pattern(self, index: int, shown: Estimate) -> Pattern:
        """Of the trace's sweeps since `begin`; or, if those are lost, of what was `shown`."""
        level, trace = self._places[index]
        if pattern := level.gathered_pattern(trace):
            return pattern
        time_ms, lead = level.rows_ms, level.leads[trace][0]
        wave = np.interp(time_ms, shown.time_ms, shown.waveform_uv)
        primary = np.eye(max(map(max, level.leads)) + 1)[[lead]]
        error = shown.amplitude_error_uv / shown.amplitude_uv
        return Pattern(Template(shown, time_ms, wave[:, None], primary, error))
