"""Gather each site's sweeps in all the scalp's leads, and have their pairs ranked."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Stream
from sephil.core.response import Response
from sephil.core.settings import Settings, Site
from sephil.extraction.derivations import ZERO, Ranking, Search, rank
from sephil.sync.montage import BEST, Montage, find_channel
from sephil.sync.table import Chunks

LEAST_SWEEPS, MOST_SWEEPS, MOST_LEADS, MOST_VALUES = 20, 1000, 300, 12_000_000
LEAST_ROWS = 12
FLAT = 0.05  # of the usual lead's noise: the reference itself, or a lead that is not connected
# The electrodes that clinics use, the likeliest first; against a frontal one.
_ARM = ("CP[34]|C[34]'", "C[34]", "P[34]")
ACTIVE = {"tibial": ("CPz|Cz'?",), "median": _ARM, "ulnar": _ARM}
FRONTAL = "Fz|FPz"


def asks_for_best(settings: Settings, stream: Stream) -> bool:
    """Unless a channel has that name."""
    primaries = [settings.primary, *(site.primary for site in settings.sites)]
    asks = BEST in (str(name).strip().casefold() for names in primaries for name in names)
    if asks and max(map(len, primaries)) > 1:
        raise InputError("--primary best chooses one pair for each site; name no other primary.")
    return asks and find_channel(stream, BEST) is None


def without_best(settings: Settings) -> Settings:
    def others(owner: Settings | Site) -> tuple[str | int, ...]:
        return tuple(name for name in owner.primary if str(name).strip().casefold() != BEST)

    sites = tuple(replace(site, primary=others(site)) for site in settings.sites)
    return replace(settings, primary=others(settings), sites=sites)


def ranked(
    stream: Stream, settings: Settings, chunks: Chunks, onsets: Sequence[list[int]]
) -> tuple[list[Search], list[dict[str, Any]]]:
    """For each site's `onsets`: its choice, and the rows of its ranking."""
    leads = Montage(stream, settings).scalp_leads()
    if not 2 <= len(leads) <= MOST_LEADS:
        raise InputError(
            f"A best pair is sought among 2 to {MOST_LEADS} leads of one kind whose scale is "
            f"known, and there are {len(leads)}. Name the primary yourself."
        )
    searches, rows = [], []
    for site, own in zip(settings.all_sites, onsets):
        response = settings.response(site, "cortical", adjusted=True, inverted=False)
        sweeps, time_ms = _gathered(stream, leads, chunks, own, response, settings.blank_ms)
        if len(sweeps) < LEAST_SWEEPS or len(time_ms) < LEAST_ROWS or response.unmeasurable:
            raise InputError(
                f"A best pair needs {LEAST_SWEEPS} whole sweeps or more that hold the first peaks, "
                f"and {site.name} has {len(sweeps)}. Check the triggers, the rate and the window."
            )
        live = _connected(sweeps, [stream.labels[at] for at in leads])
        labels = [stream.labels[leads[at]] for at in live]
        usual = _usual_pairs(labels, settings.nerve_of(site))
        ranking = rank(sweeps[:, :, live], time_ms, response, np.array(usual, int).reshape(-1, 2))
        rows += (own_rows := _rows(site.name, labels, ranking))
        searches.append(
            Search(
                site.name,
                own_rows[0]["pair"],
                ranking.inflation,
                ranking.usual == 0,
                ranking.first_ms,
            )
        )
    return searches, rows


def with_choices(asked: Settings, searches: list[Search]) -> Settings:
    plain = without_best(asked)
    if not asked.sites:
        return replace(plain, primary=(searches[0].channel,))
    sites = list(plain.sites)
    for at, (site, search) in enumerate(zip(asked.sites, searches)):
        if site.primary != sites[at].primary:
            sites[at] = replace(sites[at], primary=(search.channel,))
        elif asked.primary != plain.primary and not site.primary:
            levels = site.levels or plain.levels
            sites[at] = replace(site, primary=(search.channel,), levels=levels)
    is_shared = any(not (site.primary or site.levels) for site in sites)
    return replace(plain, sites=tuple(sites), levels=plain.levels if is_shared else {})


def _rows(site: str, labels: list[str], ranking: Ranking) -> list[dict[str, Any]]:
    usual = math.nan if ranking.usual is None else ranking.clarity[ranking.usual]
    with np.errstate(all="ignore"):
        gains_db = 20 * np.log10(ranking.clarity / usual) if any(ranking.shows_peak) else None
    return [
        {
            "site": site,
            "pair": "-".join(labels[lead] for lead in pair if lead != ZERO),
            "clarity": float(ranking.clarity[at]),
            "gain_db": math.nan if gains_db is None else float(gains_db[at]),
            "shows_peak": ranking.shows_peak[at],
            "usual": at == ranking.usual,
        }
        for at, pair in enumerate(ranking.pairs.tolist())
    ]


def _usual_pairs(labels: list[str], nerve: str) -> list[tuple[int, int]]:
    """Without a frontal lead, the recording is taken to be against one."""

    def matching(pattern: str) -> list[int]:
        whole = re.compile(rf"(EEG )?({pattern})(-(REF|{FRONTAL}))?", re.IGNORECASE)
        return [at for at, label in enumerate(labels) if whole.fullmatch(label.strip())]

    against = (matching("Fz") or matching(FRONTAL) or [ZERO])[0]
    return [
        (lead, against) for lead in next(filter(None, map(matching, ACTIVE.get(nerve, ()))), [])
    ]


def _connected(sweeps: Floats, labels: list[str]) -> list[int]:
    """Of several flat leads only one can be the reference; the rest would pass for it."""
    noise = np.median(np.abs(np.diff(sweeps, axis=0)), axis=(0, 1))
    flat = np.flatnonzero(noise <= FLAT * np.median(noise)).tolist()
    frontal = [at for at in flat if re.fullmatch(FRONTAL, labels[at], re.IGNORECASE)]
    return [at for at in range(len(labels)) if at not in flat or at == (frontal or flat)[0]]


def _gathered(
    stream: Stream, leads: list[int], chunks: Chunks, onsets: list[int], response: Response,
    blank_ms: float,
) -> tuple[Floats, Floats]:  # fmt: skip
    """(sweeps, rows, leads) in µV at about the working rate, and the rows' times."""
    per_ms, factor = stream.rate_hz / 1e3, max(round(stream.rate_hz / response.work_rate_hz), 1)
    start_ms = max(blank_ms + 1, response.window_ms[0], 0.45 * response.usual_ms)
    stop_ms = min(response.window_ms[1], 1.6 * response.peak_ms[1])
    if stream.sweep_ms:
        start_ms, stop_ms = max(start_ms, stream.sweep_ms[0]), min(stop_ms, stream.sweep_ms[1])
    first, rows = math.ceil(start_ms * per_ms), max(int((stop_ms - start_ms) * per_ms / factor), 1)
    most = min(MOST_SWEEPS, MOST_VALUES // (rows * len(leads)))
    due = [at + first for at in onsets[:: len(onsets) // most + 1]][::-1]
    held, end, sweeps = np.zeros((0, len(leads))), 0, []
    for chunk in chunks(math.ceil(stream.rate_hz)):
        kept = held[len(held) * bool(chunk.gap) :][-rows * factor :]
        held = np.concatenate([kept, stream.scaled(chunk.samples)[:, leads]])
        end += len(chunk.samples)
        while due and due[-1] + rows * factor <= end:
            if (row := due.pop() - end + len(held)) >= 0:
                sweeps.append(
                    held[row : row + rows * factor].reshape(rows, factor, -1).mean(axis=1)
                )
        if not due:
            break
    every = np.reshape(sweeps, (len(sweeps), rows, len(leads)))
    is_known = np.isfinite(every).all(axis=1)
    is_dead = 2 * is_known.sum(axis=0) < len(every)
    every[:, :, is_dead] = 0
    time_ms = (first + (factor - 1) / 2 + factor * np.arange(rows)) / per_ms
    return every[(is_known | is_dead).all(axis=1)], time_ms
