"""Have the pairs of the scalp's leads ranked for each site, and make the best its primary."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Stream
from sephil.core.response import Response
from sephil.core.settings import Settings, Site
from sephil.extraction.derivations import ZERO, PairChoice, Ranking, rank
from sephil.sync.faults import MISSING
from sephil.sync.leads import BEST, find_channel
from sephil.sync.span import Span
from sephil.sync.sweeps import LevelBatch, Sweeps

LEAST_SWEEPS = 20
RANKED_SWEEPS = 1000
MOST_LEADS = 300
MOST_VALUES = 12_000_000
LEAST_ROWS = 12
FLAT = 0.05  # of the usual lead's noise: the reference itself, or a lead that is not connected
# The electrodes that clinics use, the likeliest first; against a frontal one.
_ARM = ("CP[34]|C[34]'", "C[34]", "P[34]")
ACTIVE = {"tibial": ("CPz|Cz'?",), "median": _ARM, "ulnar": _ARM}
FRONTAL = "Fz|FPz"


def ranked(every: Sweeps) -> tuple[list[PairChoice], list[dict[str, Any]]]:
    """For each site: its choice, and the rows of its ranking."""
    stream = every.stream
    settings = every.settings
    leads = every.montage.scalp_leads()
    if not 2 <= len(leads) <= MOST_LEADS:
        raise InputError(
            f"A best pair is sought among 2 to {MOST_LEADS} leads of one kind whose scale is "
            f"known, and there are {len(leads)}. Name the primary yourself."
        )
    searches = []
    rows = []
    for number, site in enumerate(settings.all_sites):
        response = settings.response(site, "cortical", adjusted=True, inverted=False)
        sweeps, time_ms = _gathered(every, number, response, leads)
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
            PairChoice(
                site.name,
                own_rows[0]["pair"],
                ranking.inflation,
                ranking.usual == 0,
                ranking.first_ms,
                ranking.shows_peak[0],
            )
        )
    return searches, rows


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
    every: Sweeps, site: int, response: Response, leads: list[int]
) -> tuple[Floats, Floats]:
    """(sweeps, rows, leads) in µV at about the working rate, and the rows' times."""
    stream = every.stream
    per_ms = every.stream.rate_hz / 1e3
    start_ms = max(every.settings.blanked_ms + 1, response.window_ms[0], 0.45 * response.usual_ms)
    stop_ms = min(response.window_ms[1], 1.6 * response.peak_ms[1])
    if stream.sweep_ms:
        start_ms = max(start_ms, stream.sweep_ms[0])
        stop_ms = min(stop_ms, stream.sweep_ms[1])
    response = replace(response, window_ms=(start_ms, max(stop_ms, start_ms + 1)))
    span = Span.of(response, stream.rate_hz)
    rows = (span.stop - span.first) // span.factor
    own = [row for row, sweep in enumerate(every.table) if sweep.site == site and not sweep.fate]
    most = min(RANKED_SWEEPS, MOST_VALUES // (rows * len(leads) + 1))
    chosen = every.select(own[:: len(own) // most + 1])
    sweeps = [np.zeros((0, rows, len(leads)))]
    is_known = [np.zeros((0, len(leads)), bool)]
    for batch in chosen.in_leads(site, response, [(lead,) for lead in leads]).batches():
        if isinstance(batch, LevelBatch) and batch.rows:
            window = batch.sweeps.samples[:, span.onset + span.first :][:, : rows * span.factor]
            sweeps.append(window.reshape(len(window), rows, span.factor, len(leads)).mean(axis=2))
            is_known.append(batch.sweeps.faults != MISSING)
    whole = np.concatenate(sweeps)
    known = np.concatenate(is_known)
    is_dead = 2 * known.sum(axis=0) < len(whole)
    whole[:, :, is_dead] = 0
    time_ms = (span.first + (span.factor - 1) / 2 + span.factor * np.arange(rows)) / per_ms
    return whole[(known | is_dead).all(axis=1)], time_ms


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


def with_choices(asked: Settings, searches: list[PairChoice]) -> Settings:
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
