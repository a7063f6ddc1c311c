"""Look through a file before it is analysed: which stretch, which stimuli, in which groups."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Channel, Rejection, Session, Stream
from sephil.core.settings import Norms, Settings
from sephil.extraction.best_pair import asks_for_best, ranked, with_choices, without_best
from sephil.extraction.derivations import PairChoice
from sephil.formats.excerpt import Excerpt, Retimed
from sephil.formats.read.file import File
from sephil.formats.read.memory import ROW
from sephil.formats.read.table import LONGEST_S
from sephil.results.groups import By, Grouping, columns_of
from sephil.results.summary import Summary
from sephil.runner.feeding import single_threaded
from sephil.runner.plan import Plan
from sephil.storage.case import Case
from sephil.sync.census import filter_notices
from sephil.sync.finding import find_sweeps
from sephil.sync.labels import CODE, listed
from sephil.sync.leads import as_cut
from sephil.sync.montage import Montage
from sephil.sync.stimuli import choose_trigger
from sephil.sync.table import (
    LOOK_S,
    SHOWN_CODES,
    Row,
    grouping_of,
    labels_by,
    repeated_codes,
    require_one_kind,
    stimulus_table,
    with_trigger,
)
from sephil.sync.within_sweeps import shifts_to_stimuli, trigger_column

NO_STIMULI = (
    "No stimulus was found{}. Check --trigger (a channel, markers, artifact or clock) and --code."
)
RETIMED = "{} comes at {:+.1f} ms of the sweeps, so times are counted from it"
SLOW_SHARE = 0.2
LEAST_HZ = 0.1


def require_stimuli(summary: Summary) -> Summary:
    if not summary.stimuli:
        where = f" in {summary.stream.source}, from {summary.onsets}"
        raise InputError(NO_STIMULI.format(where) + _as_assumed(summary))
    return summary


def require_sweeps(summary: Summary) -> Summary:
    reasons = require_stimuli(summary).rejections
    if summary.accepted or any(estimate.sweeps for estimate in summary.estimates):
        return summary
    why = f"they were rejected as {listed(reasons)}. Check the primary channel and the trigger"
    if (
        set(reasons) <= {Rejection.BEFORE_START, Rejection.AFTER_END}
        and not summary.stream.sweep_ms
    ):
        why = "they lie outside the samples. Check that both were timed by the same clock"
    raise InputError(
        f"None of the {summary.stimuli} stimuli in {summary.stream.source} has a usable sweep: "
        f"{why}.{_as_assumed(summary)}"
    )


def _as_assumed(summary: Summary) -> str:
    seconds = summary.samples / summary.stream.rate_hz
    notices = "".join(f" Notice: {text}." for text in summary.notices)
    if summary.stream.sweep_ms or seconds > LONGEST_S:
        return as_cut(summary.stream) + notices
    return (
        f" Its {seconds:.2g} s were read as a continuous signal; --layout overrules that.{notices}"
    )


@dataclass
class Selection:
    file: Excerpt
    settings: Settings
    grouping: Grouping | None = None
    search: list[PairChoice] = field(default_factory=list)
    derivations: dict[str, NDArray[Any]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    session: Session = field(default_factory=Session)
    stimulator: dict[str, Any] = field(default_factory=dict)  # as one of our recordings has it

    @property
    def norms(self) -> Norms:
        return Norms(self.settings.normal_limits, self.session.height_cm)


def select(plan: Plan, file: File, stream: Stream, is_whole: bool) -> Selection:
    """`is_whole` says that it gets one estimate, and is not monitored."""
    if is_whole:
        plan = replace(plan, chosen={"sweeps": None} | plan.chosen)
    if plan.by is not None and (stream.is_average or not is_whole):
        raise InputError("Groups need a whole file of sweeps. Use analyse, or leave out by.")
    asked = plan.settings(file.settings if isinstance(file, Case) else None)
    if asked.pairs and is_whole and plan.by is None:
        plan = replace(plan, by=CODE)
    part = Excerpt(file, stream, plan.start_s, plan.duration_s)
    seeks_best = is_whole and asks_for_best(asked, stream)
    chosen = Selection(part, without_best(asked) if seeks_best else asked, session=plan.session)
    if isinstance(file, Case):
        chosen.session = file.session.updated(plan.session)
        chosen.stimulator = file.devices.get("stimulator", {})
        chosen.notices += map(str, file.lost_parts)
        if len(file.paths) > 1 and is_whole:
            chosen.notices.append(f"this is the whole case, in {len(file.paths)} parts")
    if stream.sweep_ms:
        _time_as_told(chosen)
    _choose_stimuli(chosen, plan, isinstance(file, Case))
    if stream.sweep_ms and not stream.is_average:
        _retime(chosen)
    if seeks_best:
        _choose_pairs(chosen, asked)
    if any(channel.band_hz != Channel.band_hz for channel in stream.channels):
        chosen.notices += filter_notices(Montage(stream, chosen.settings))
    return chosen


def _time_as_told(chosen: Selection) -> None:
    """Move cut sweeps to their trigger. From then on their markers are the stimuli."""
    stream = chosen.file.stream
    settings = chosen.settings
    if shifts := shifts_to_stimuli(stream, settings, chosen.file.chunks):
        column = trigger_column(stream, settings)
        channels = list(stream.channels)
        if column is not None:
            channels[column] = Channel(channels[column].label, None, "trigger")
        _move(chosen, replace(stream, channels=tuple(channels)), shifts, "the trigger")
    chosen.settings = replace(settings, trigger=None, marker_delay_ms=0)


def _move(chosen: Selection, stream: Stream, shifts: Mapping[int, int | None], what: str) -> None:
    retimed = Retimed(chosen.file, stream, shifts)
    chosen.file = Excerpt(retimed, retimed.stream, 0, None)
    moved_ms = 1e3 * np.median([s for s in shifts.values() if s is not None]) / stream.rate_hz
    chosen.notices.append(RETIMED.format(what, moved_ms))


def _retime(chosen: Selection) -> None:
    """Move cut sweeps to their stimulus artifact."""
    file = chosen.file
    found = find_sweeps(file.stream, chosen.settings, file.chunks)
    shifts = {sweep.sample - sweep.shift: sweep.shift for sweep in found.table if not sweep.fate}
    if not any(shifts.values()):
        return
    _move(chosen, file.stream, shifts, "the stimulus artifact")
    if grouping := chosen.grouping:
        of_onset = {at + shifts.get(at, 0): group for at, group in grouping.of_onset.items()}
        chosen.grouping = grouping._replace(of_onset=of_onset)


def _choose_pairs(chosen: Selection, asked: Settings) -> None:
    stream = chosen.file.stream
    chunks = chosen.file.chunks
    settings = chosen.settings
    if settings.inverted:
        raise InputError("--primary best turns its pair the right way round; leave out --invert.")
    with single_threaded():
        chosen.search, ranking = ranked(find_sweeps(stream, settings, chunks))
    chosen.derivations = columns_of(ranking)
    own = [replace(now, primary=old.primary) for now, old in zip(settings.sites, asked.all_sites)]
    asked = replace(settings, primary=asked.primary, sites=tuple(own))
    chosen.settings = with_choices(asked, chosen.search)


def _choose_stimuli(chosen: Selection, plan: Plan, is_ours: bool) -> None:
    """One of our own recordings has its settings, and so its choice of stimuli."""
    stream = chosen.file.stream
    settings = chosen.settings
    if plan.start_s:
        first_s = settings.first_stimulus_s - plan.start_s
        first_s = max(first_s, first_s % (1 / settings.stimulus_hz))
        chosen.settings = replace(settings, first_stimulus_s=first_s)
    is_found = choose_trigger(stream, settings) in ("artifact", "clock")
    if plan.by is None and (is_ours or is_found):
        return
    until_s = LOOK_S if plan.by is None else math.inf
    chosen.settings, rows, told = with_trigger(stream, chosen.settings, chosen.file.chunks, until_s)
    chosen.notices += told
    if not (is_ours or is_found or stream.sweep_ms or "stimulus_hz" in plan.chosen):
        _adopt_slow_rate(chosen, rows)
    if plan.by is not None:
        if chosen.settings.stimulus_hz != settings.stimulus_hz:  # a trigger line is read by it
            rows = stimulus_table(stream, chosen.settings, chosen.file.chunks)
        _group(chosen, plan.by, rows)
    elif settings.all_sites[0].code is None:
        require_one_kind(rows)
        _keep_to(chosen, list(repeated_codes(rows)), rows, tells=bool(stream.sweep_ms))


def _keep_to(chosen: Selection, codes: list[str], rows: list[Row], tells: bool) -> None:
    """Name these codes to the pipeline, which would else begin with the first that it meets."""
    every = dict.fromkeys(row.labels[CODE] for row in rows)
    if codes and len(every) > 1:
        site = replace(chosen.settings.all_sites[0], code="|".join(codes))
        chosen.settings = replace(chosen.settings, sites=(site,))
    if codes and tells and (rare := [f"'{code}'" for code in every if code not in codes]):
        chosen.notices.append(f"codes that are too rare to be stimuli: {', '.join(rare[:6])}")


def _adopt_slow_rate(chosen: Selection, rows: list[Row]) -> None:
    """Only one so far below the usual that missed triggers would not explain it."""
    sites = range(len(chosen.settings.all_sites))
    rate_hz = chosen.file.stream.rate_hz
    steps = np.concatenate([np.diff([r.sample for r in rows if r.site == at]) for at in sites])
    own_hz = rate_hz / max(float(np.median(steps)), 1) if len(steps) > 1 else math.inf
    if own_hz <= SLOW_SHARE * chosen.settings.stimulus_hz:
        chosen.settings = replace(chosen.settings, stimulus_hz=max(round(own_hz, 3), LEAST_HZ))
        chosen.notices.append(
            f"the stimuli come at {own_hz:.3g} Hz, which is taken as their rate; "
            "if they came faster, most triggers are missing"
        )


def _group(chosen: Selection, by: By, rows: list[Row]) -> None:
    """Without a code from the user, groups that each keep to one code may pool all the codes."""
    settings = chosen.settings
    is_free = chosen.settings.all_sites[0].code is None
    if settings.method != "auto" or settings.sweeps is not None:
        raise InputError("Groups use all their sweeps, by the method auto. Leave out that option.")
    every = list(dict.fromkeys(row.labels[CODE] for row in rows))
    is_listed = all(ROW in row.labels for row in rows) or chosen.file.stream.sweep_ms
    codes = every if is_listed else list(repeated_codes(rows)) or every[:1]
    if is_free:
        _keep_to(chosen, codes, rows, tells=True)
        rows = [row._replace(site=0) for row in rows if row.labels[CODE] in codes]
    if not (rows := [row for row in rows if row.site is not None]):
        raise InputError(NO_STIMULI.format(""))
    if unknown_codes := set(settings.pairs) - set(every):
        raise InputError(
            f"No stimulus has the code {min(unknown_codes)}, which was given as a pair. "
            f"The codes are {', '.join(every[:SHOWN_CODES])}."
        )
    name, labels = labels_by(by, rows, chosen.file.stream, chosen.file.chunks)
    chosen.grouping = grouping_of(name, rows, labels)
    if is_free:
        members = defaultdict(list)
        for row, label in zip(rows, labels):
            members[None if isinstance(by, int) else label].append(row)
        for own in members.values():
            require_one_kind(own)
    if unknown := labels.count(None):
        chosen.notices.append(f"{unknown} of the stimuli have no known {name}, and are in no group")
