"""The pair that primary="best" chooses, judged by the true response and fresh noise."""

import itertools
import time

import mne
import numpy as np
from scipy import linalg, signal

import sephil
from benchmarks import output
from benchmarks.caps import CLINICAL, PRIMARY, Cap, make_head
from benchmarks.heads import N20_MS, NEAR_MS, from_command_line
from benchmarks.scenes import TIME_MS
from benchmarks.signals import RATE_HZ
from sephil.core.records import Floats

SWEEPS, FACTOR = (200, 600), 4
SPAN = 0.85, 1.4  # of the N20's latency


def labelled(cap: Cap) -> list[str]:
    """The leads of `make_head` with all references, and then Fz."""
    known = {cap.nearest(PRIMARY): "CP3", cap.nearest(CLINICAL[0]): "CP4"}
    return [known.get(at, f"E{at}") for at in (cap.nearest(PRIMARY), *cap.references("all"))] + [
        "Fz"
    ]


def with_fz(leads: Floats) -> Floats:
    return np.pad(leads, ((0, 0), (0, 1)))


def information_db(field: Floats, noise: Floats, first_ms: float) -> Floats:
    """(leads, leads): what one sweep of each pair tells about its true first peaks."""
    field, noise = (signal.resample_poly(each, 1, FACTOR) for each in (field, noise))
    start, stop = np.searchsorted(TIME_MS[::FACTOR], np.multiply(SPAN, first_ms))
    waves, steps = np.diff(field[start:stop], axis=0), np.diff(noise, axis=0)
    lagged = np.array([steps[lag:].T @ steps[: len(steps) - lag] for lag in range(len(waves))])
    found = np.full(lagged.shape[1:], 1e-300)
    for a, b in itertools.combinations(range(len(found)), 2):
        own = lagged[:, a, a] + lagged[:, b, b] - lagged[:, a, b] - lagged[:, b, a]
        wave = waves[:, a] - waves[:, b]
        found[a, b] = found[b, a] = wave @ linalg.solve_toeplitz(own, wave)
    return 10 * np.log10(found)


def chosen(names: list[str], leads: Floats, onsets: Floats) -> sephil.Estimate:
    raw = mne.io.RawArray(1e-6 * with_fz(leads).T, mne.create_info(names, RATE_HZ, "eeg"))
    return sephil.analyse(raw, events=onsets, primary="best", nerve="median").estimates[0]


def trial(cap: Cap, seed: int, sweeps: int) -> list[float]:
    scene, names = make_head(cap, seed, sweeps, "all"), labelled(cap)
    assert scene.field is not None
    started_s = time.perf_counter()
    estimate = chosen(names, scene.leads, scene.onsets)
    seconds, field = time.perf_counter() - started_s, with_fz(scene.field)
    early = slice(*np.searchsorted(TIME_MS, N20_MS).tolist())
    first_ms = TIME_MS[early][scene.truth[early].argmin()]
    noise = make_head(cap, seed + 10_000, sweeps, "all", gain=None)
    gains_db = information_db(field, with_fz(noise.leads), first_ms)
    a, b = map(names.index, estimate.channel.split("-"))
    wave, near = field[:, a] - field[:, b], np.abs(TIME_MS - first_ms) < NEAR_MS
    swing_uv = wave[(first_ms < TIME_MS) & (first_ms + 12 > TIME_MS)].max() - wave[near].min()
    return [
        gains_db[a, b] - gains_db[0, -1],
        gains_db[a, b] - gains_db.max(),
        (estimate.amplitude_uv - swing_uv) / estimate.amplitude_error_uv,
        abs(estimate.latency_ms - first_ms) > max(NEAR_MS, 2 * estimate.latency_error_ms),
        chosen(names, noise.leads, noise.onsets).present,
        seconds,
    ]


def figures(cap: Cap, sweeps: int, seeds: range) -> list[object]:
    usual, best, z, wrong, invented, seconds = np.transpose([trial(cap, s, sweeps) for s in seeds])
    spans = (f"{each.mean():+.1f}, {each.min():+.1f}" for each in (usual, best))
    return [*spans, np.nanmean(z), output.count(wrong), output.count(invented), np.median(seconds)]


def main() -> None:
    mne.set_log_level("error")
    caps, seeds = from_command_line(__doc__, runs=8)
    rows = [
        (name, n, *figures(caps[name], n, seeds)) for name, n in itertools.product(caps, SWEEPS)
    ]
    against = [f"dB against the {pair}: mean, worst" for pair in ("usual pair", "best")]
    results = (*against, "bias, in errors", "misnamed", "found in noise", "seconds")
    output.table("derivation", ("cap", "sweeps", *results), rows)


if __name__ == "__main__":
    main()
