"""Plain averages of the odd and the even sweeps, which show whether a response repeats."""

import numpy as np

from sephil.core.records import Bools, Estimate, Floats, Trace
from sephil.extraction.smoothing import LowPass
from sephil.storage.recording import Recording
from sephil.sync.montage import Montage

MOST_SWEEPS = 2000
BEFORE_MS = 0.5  # of a pulse, which is blanked too
BLOCK_ROWS = 4096
HIGH_HZ = {"cortical": 300.0}  # as clinics filter; the other levels keep up to:
DEEP_HIGH_HZ = 1000.0


class Replicates:
    """Cuts sweeps from a recording again. Each site's last are kept, since the next share most."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._montage = Montage(recording.stream, recording.settings)
        self._cut: dict[str, dict[int, dict[int, Floats]]] = {}  # by site, onset and trace

    def of(self, at: int, sample: int, estimate: Estimate) -> list[Floats]:
        """Of the sweeps in a trace's estimate at that sample, without the references."""
        trace = self._recording.traces[at]
        onsets, clear = last_sweeps(
            self._recording, trace, sample, min(estimate.sweeps, MOST_SWEEPS)
        )
        cut = self._cut.setdefault(trace.site, {})
        for onset in onsets:
            cut[onset] = cut.pop(onset) if onset in cut else self._sweeps(trace.site, onset)
        for onset in list(cut)[:-MOST_SWEEPS]:
            del cut[onset]
        sweeps = np.array([cut[onset][at] for onset in onsets], float).reshape(clear.shape)
        usable = np.isfinite(sweeps).all(axis=1) & clear.any(axis=1)
        sweeps, clear = sweeps[usable], clear[usable]
        if len(sweeps) < 2:
            return []
        sweeps -= sweeps.mean(axis=1, where=clear, keepdims=True)
        power = sweeps.var(axis=1, where=clear) + 1e-100
        weights = clear / np.maximum(power, np.median(power))[:, None]  # noisy sweeps count less
        halves = (_average(sweeps[half::2], weights[half::2]) for half in (0, 1))
        smooth = [smoothed(self._recording, trace, half) for half in halves]
        return [half - np.nanmedian(half - estimate.waveform_uv) for half in smooth]

    def _sweeps(self, site: str, onset: int) -> dict[int, Floats]:
        """One read serves all of a site's traces."""
        recording = self._recording
        own = {at: trace for at, trace in enumerate(recording.traces) if trace.site == site}
        windows = {at: window(recording, trace, onset) for at, trace in own.items()}
        first = max(min(start for start, _ in windows.values()), 0)
        raw = recording.raw(first, max(stop for _, stop in windows.values()))
        microvolts, sweeps = self._montage.microvolts(raw), dict[int, Floats]()
        for at, (start, stop) in windows.items():
            column = self._montage.labels.index(own[at].channel)
            is_whole = start >= first and stop - first <= len(raw)
            rows = microvolts[start - first : stop - first, column]
            sweeps[at] = rows.copy() if is_whole else np.full(stop - start, np.nan)
        return sweeps


def last_sweeps(
    recording: Recording, trace: Trace, sample: int, count: int
) -> tuple[list[int], Bools]:
    """The onsets that the site had accepted by then, and the rows that no pulse blanks."""
    site = [each.name for each in recording.settings.all_sites].index(trace.site)
    first, last = window(recording, trace, 0)
    # The table is in the order in which the sweeps ended, which is nearly that of their onsets.
    stop = recording.rows_until("stimuli", sample + recording.rate_hz)
    onsets, pulses = list[int](), [-np.inf]
    while stop > 0 and len(onsets) < count:
        rows = recording.table("stimuli", max(stop - BLOCK_ROWS, 0), stop)
        used = (rows["site"] == site) & (rows["reason"] == b"") & (rows["sample"] + last <= sample)
        onsets[:0], stop = rows["sample"][used].tolist(), stop - BLOCK_ROWS
        pulses += rows["sample"].tolist()
    onsets, per_ms = onsets[max(len(onsets) - count, 0) :], recording.rate_hz / 1e3
    starts = np.sort(pulses) - BEFORE_MS * per_ms
    samples = np.array(onsets)[:, None] + np.arange(first, last)
    since = samples - starts[np.searchsorted(starts, samples, "right") - 1]
    return onsets, since >= (BEFORE_MS + recording.settings.blank_ms) * per_ms


def window(recording: Recording, trace: Trace, onset: int) -> tuple[int, int]:
    start = onset + round(trace.time_ms[0] * recording.rate_hz / 1e3)
    return start, start + len(trace.time_ms)


def smoothed(recording: Recording, trace: Trace, wave: Floats) -> Floats:
    """NaN is bridged for the filter, and stays NaN."""
    known, low_pass = (
        np.isfinite(wave),
        LowPass(recording.rate_hz, HIGH_HZ.get(trace.level, DEEP_HIGH_HZ)),
    )
    bridged = np.interp(trace.time_ms, trace.time_ms[known], wave[known])
    return np.where(known, low_pass(bridged), np.nan)


def _average(sweeps: Floats, weights: Floats) -> Floats:
    total = weights.sum(axis=0)
    return (sweeps * weights).sum(axis=0) / np.where(total > total.max() / 2, total, np.nan)
