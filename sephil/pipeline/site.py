"""One stimulation site: each of its sweeps is prepared once and shared among its traces."""

import math

import numpy as np

from sephil.core.records import Bools, Floats, Record, Stimulus, Trace
from sephil.core.settings import Settings, Site
from sephil.extraction.auto.front import Front, Grid
from sephil.extraction.auto.tracker import Tracker
from sephil.extraction.published.averager import Published
from sephil.extraction.published.methods import Stages
from sephil.extraction.smoothing import LowPass
from sephil.monitoring.watch import Watch
from sephil.pipeline.trace import TraceRun
from sephil.sync.gauge import ArtifactGauge
from sephil.sync.montage import Montage
from sephil.sync.sweeps import SweepCutter

STIMULUS_FAILURE = "check the stimulus"


def window_samples(window_ms: tuple[float, float], rate_hz: float) -> tuple[int, int]:
    """The first sample and the one after the last, counted from the onset."""
    first, last = (edge * rate_hz / 1e3 for edge in window_ms)
    return math.floor(first + 1e-6), math.ceil(last - 1e-6) + 1


def site_grid(settings: Settings, site: Site, rate_hz: float) -> Grid:
    roles = (False,) if site.control is None else (False, True)
    windows = [window_samples(settings.response(site, role).window_ms, rate_hz) for role in roles]
    return Grid(rate_hz, min(first for first, _ in windows), max(stop for _, stop in windows))


class SiteRun:
    def __init__(
        self,
        settings: Settings,
        number: int,
        montage: Montage,
        stages: Stages | None,
        grid: Grid,
        cutter: SweepCutter,
        first_index: int,
    ) -> None:
        site = settings.all_sites[number]
        self.name, self.span, self._cutter = site.name, grid.span, cutter
        channels, rate_hz = len(montage.labels), grid.full_rate_hz
        self._front, self.gauge = Front(grid, channels), ArtifactGauge(channels)
        self._started = False
        self._unfiltered: list[int] = []
        low_pass = LowPass(rate_hz, settings.band_hz and settings.band_hz[1])
        roles = [(column, False) for column in montage.primaries]
        if (column := montage.controls[number]) is not None:
            roles.append((column, True))
        self.traces: list[TraceRun] = []
        for index, (column, control) in enumerate(roles, first_index):
            response = settings.response(site, control)
            time_ms = np.arange(*window_samples(response.window_ms, rate_hz)) * 1e3 / rate_hz
            time_ms.flags.writeable = False
            trace = Trace(site.name, montage.labels[column], control, response.peak_names, time_ms)
            leads = [column] if control else [column, *montage.references]
            tracker = Tracker(
                trace, response, grid, leads, channels,
                blank_ms=settings.blank_ms, low_pass=low_pass, sweeps=settings.sweeps,
            )  # fmt: skip
            published = None if stages is None else Published(
                trace, response, stages, leads,
                rate_hz=rate_hz, low_pass=low_pass, sweeps=settings.sweeps, keep=cutter.keep,
            )  # fmt: skip
            watch = Watch(settings, response.usual_ms, control)
            run = TraceRun(
                index, trace, column, tracker, published, watch,
                rate_hz=rate_hz, baseline_sweeps=settings.baseline_sweeps,
            )  # fmt: skip
            self.traces.append(run)

    def expect(self, onset: int) -> None:
        self._unfiltered.append(onset)

    def cancel(self, start: int, samples: Floats, blanked: Bools) -> None:
        """Run the published cancellers over newly conditioned samples."""
        stop = start + len(samples)
        onsets = sorted(onset - start for onset in self._unfiltered if start <= onset < stop)
        self._unfiltered = [onset for onset in self._unfiltered if onset >= stop]
        for run in self.traces:
            if run.published:
                run.published.cancel(samples, blanked, onsets)

    def maintain(self) -> None:
        for run in self.traces:
            run.tracker.maintain()

    def restart(self) -> None:
        self._front.restart()

    def reject(self, onset: int, reason: str) -> list[Record]:
        for run in self.traces:
            run.reject(reason)
        return [Stimulus(onset, self.name, reason)]

    def add(self, onset: int, now: int) -> list[Record]:
        """A stimulus counts as accepted if any monitored channel could use its sweep."""
        if not self._started:
            self._listen(onset)
        sweep = self._cutter.cut(onset, self.span)
        epoch = self._front.prepare(sweep)
        usable = np.flatnonzero(epoch.usable).tolist()
        if self.gauge.silent(*self._cutter.artifact_sizes(onset), usable):
            return self.reject(onset, "no stimulus artifact")
        records: list[Record] = []
        reasons, doubt, artifact_uv = [], "", self.gauge.artifact_uv
        for run in sorted(self.traces, key=lambda run: not run.trace.control):
            if reason := sweep.faults[run.column]:
                run.reject(reason)
            else:
                reason, found = run.add(onset, epoch, artifact_uv, doubt, now)
                records += found
            if not run.trace.control:
                reasons.append(reason)
            elif not reason and run.watch.fading:
                doubt = STIMULUS_FAILURE
            records.append(run.reading(now))
        return [Stimulus(onset, self.name, reasons[0] if all(reasons) else ""), *records]

    def _listen(self, onset: int) -> None:
        self._started = True
        for sweep in self._cutter.lead_in(onset, self.span):
            epoch = self._front.prepare(sweep)
            for run in self.traces:
                run.tracker.listen(epoch)
