"""The search for the current that gives the full response. docs/scripts.md gives its rules."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sephil.core.pulses import Pulse
from sephil.extraction.peaks import first_peaks_span
from sephil.extraction.recruitment import RecruitmentCurve, fitted_curve
from sephil.results.estimate import Estimate
from sephil.results.groups import Grouping
from sephil.results.records import GroupEstimate
from sephil.results.recruitment import Recruitment
from sephil.results.summary import Summary
from sephil.runner.blocks import Blocks
from sephil.runner.scripted import NoTriggers
from sephil.sync.sweeps import Sweeps
from sephil.sync.trigger_check import shows_artifact

FIRST_MA = 2.0
MOST_MA = 40.0
MOST_CHARGE_UC = 12.0
RISE, RISE_MA, FINE_RISE = 1.25, 1.0, 1.15  # the last once a response shows
LEAST_RISE = 1.03
BLIND_MA = 5.0  # from here on, the stimulus artifact must show
LEAST_PULSES = 3
MOST_PULSES = 60
FALSE_CHANCE = 1e-5  # of a response in noise alone; it is sought anew at every step
GAIN_ERROR = 0.12  # of the full response, which each step is to be known to
CONFIRMED = 3.0  # errors, by which sweeps that did not suggest a response must show it too
FLAT = 1.45  # times its shoulder, until which a curve must stay flat; some rise again before that
FLAT_AT_CEILING = 1.25
MARGIN = 1.25  # times its shoulder, which is the current to use
LATEST_STEPS = 9  # those before them have no response, or the search would have ended
LABEL = "search"
BY = "current (mA)"


class CurrentSearch:
    """`before_step` is told of each current before it is given."""

    def __init__(self, blocks: Blocks, site: int, before_step: Callable[[Pulse], None]) -> None:
        self._blocks = blocks
        self._site = site
        self._before_step = before_step
        montage = blocks.run.pipeline.montage
        control = blocks.pacer.control
        own = [at for at, trace in enumerate(montage.traces) if trace.site == blocks.sites[site]]
        self._trace = min(own, key=lambda at: montage.traces[at].order)
        self._derivation = montage.derivation_of(self._trace)[1]
        self._first_ma = min(FIRST_MA, control.most_ma)
        self._pulse = Pulse(self._first_ma, site=blocks.sites[site], label=LABEL)
        (self._pulse,) = blocks.checked([self._pulse], blocks.settings.stimulus_hz)
        blocks.require_triggers()
        charge_ma = MOST_CHARGE_UC / (self._pulse.width_ms or blocks.planned_width_ms)
        self._ceiling_ma = math.floor(10 * min(MOST_MA, charge_ma, control.most_ma) + 1e-6) / 10
        self._found = Recruitment(
            site=blocks.sites[site], channel=montage.traces[self._trace].channel
        )

    def steps(self) -> Iterator[Recruitment]:
        """Within a block. The last has a `plateau_ma`, or else a `reason`."""
        currents_ma = [self._first_ma]
        pulses = LEAST_PULSES
        curve = None
        while True:
            pulse = replace(self._pulse, current_ma=currents_ma[-1])
            self._before_step(pulse)
            try:
                self._blocks.give([pulse] * pulses, self._blocks.settings.stimulus_hz)
            except NoTriggers:
                yield replace(self._found, reason="the pulses are not in the recording")
                return
            sweeps = self._blocks.sweeps()
            summary = self._summary(sweeps, currents_ma[-LATEST_STEPS:])
            groups = summary.groups_of(self._trace)
            pooled = summary.estimates[self._trace]
            is_confirmed = bool(curve) and groups[-1].gain > CONFIRMED * groups[-1].gain_error
            curve = _curve_of(groups) if pooled.p_value < FALSE_CHANCE else None
            found = self._with_groups(groups, curve)
            if reason := self._why_blind(sweeps, groups, currents_ma, pulses):
                yield replace(found, reason=reason)
                return
            if is_confirmed or currents_ma[-1] >= self._ceiling_ma:
                found = self._concluded(found, curve, is_confirmed, pooled, currents_ma[-1])
            yield found
            if found.reason or not math.isnan(found.plateau_ma):
                return
            currents_ma.append(self._next_ma(currents_ma[-1], curve))
            pulses = self._pulses_needed(groups, curve)

    def _summary(self, sweeps: Sweeps, currents_ma: list[float]) -> Summary:
        rows = self._rows(sweeps, currents_ma)
        places = [currents_ma.index(sweeps.table[row].current_ma or 0) for row in rows]
        chosen = sweeps.select(rows).of_trace(self._trace)
        chosen = replace(
            chosen, settings=replace(chosen.settings, method="auto", parameters={}, pool=True)
        )
        grouped = chosen.grouped(Grouping(BY, tuple(currents_ma), {}), places)
        return self._blocks.summary(grouped)

    def _rows(self, sweeps: Sweeps, currents_ma: list[float]) -> list[int]:
        table = enumerate(sweeps.table)
        return [row for row, s in table if s.site == self._site and s.current_ma in currents_ma]

    def _with_groups(
        self, groups: list[GroupEstimate], curve: RecruitmentCurve | None
    ) -> Recruitment:
        """The gains are shares of the full response, or of the largest so far."""
        if curve:
            full = min(curve.full, 1.2 * max(group.gain for group in groups if group.gain > 0))
            groups = [
                replace(g, gain=g.gain / full, gain_error=g.gain_error / full) for g in groups
            ]
        earlier = [
            group for group in self._found.groups if float(group.group) < float(groups[0].group)
        ]
        self._found = replace(self._found, groups=earlier + groups)
        return self._found

    def _why_blind(
        self, sweeps: Sweeps, groups: list[GroupEstimate], currents_ma: list[float], pulses: int
    ) -> str:
        channel = self._found.channel
        now_ma = currents_ma[-1]
        if not self._rows(sweeps, [now_ma]):
            return "the pulses are not in the recording: check the trigger and the site's code"
        if 2 * groups[-1].estimate.sweeps < pulses:
            return f"the sweeps of {channel} at {now_ma:g} mA cannot be used: check its lead"
        onsets = np.array(
            [sweeps.table[row].sample for row in self._rows(sweeps, currents_ma[-2:])]
        )
        samples = np.concatenate([chunk.samples for chunk in sweeps.chunks(sweeps.samples)])
        lead = sweeps.montage.microvolts(samples, [self._derivation.column])[:, 0]
        latest = onsets[-groups[-1].estimate.sweeps :]
        shows = any(shows_artifact(lead, each, sweeps.stream.rate_hz) for each in (onsets, latest))
        if now_ma >= BLIND_MA and not shows:
            return (
                f"{channel} shows no stimulus artifact at {now_ma:g} mA, so no current may be "
                "flowing: check the stimulator, its electrodes and that lead"
            )
        return ""

    def _concluded(
        self,
        found: Recruitment,
        curve: RecruitmentCurve | None,
        is_confirmed: bool,
        pooled: Estimate,
        now_ma: float,
    ) -> Recruitment:
        is_at_ceiling = now_ma >= self._ceiling_ma
        flat = FLAT_AT_CEILING if is_at_ceiling else FLAT
        if curve and is_confirmed and now_ma >= flat * curve.highest_shoulder_ma:
            estimates = pooled, *(group.estimate for group in found.groups)
            if not any(estimate.has_first_peak for estimate in estimates):
                peak = self._derivation.response.first.name
                why = f"{found.channel} grows no more, but shows no {peak}"
                return replace(found, reason=f"{why}: {pooled.reason}")
            plateau_ma = min(round(MARGIN * curve.shoulder_ma, 1), now_ma)
            return replace(found, threshold_ma=curve.threshold_ma, plateau_ma=plateau_ma)
        if not is_at_ceiling:
            return found
        how = "was still growing at" if curve else "showed no response up to"
        if curve and not is_confirmed:
            how = "showed no sure response up to"
        return replace(found, reason=f"{found.channel} {how} the ceiling of {now_ma:g} mA")

    def _next_ma(self, now_ma: float, curve: RecruitmentCurve | None) -> float:
        wanted = max(RISE * now_ma, now_ma + RISE_MA)
        if curve:  # no further than will probably end the search
            enough_ma = max(FLAT * curve.highest_shoulder_ma, LEAST_RISE * now_ma) + 0.2
            wanted = min(FINE_RISE * now_ma, enough_ma) if now_ma > RISE_MA else wanted
        return min(math.floor(10 * wanted + 1e-6) / 10, self._ceiling_ma)

    def _pulses_needed(self, groups: list[GroupEstimate], curve: RecruitmentCurve | None) -> int:
        """To know the next gain; or, before any response, to see one of the ordinary size."""
        used = [g for g in groups if g.estimate.sweeps]
        response = self._derivation.response
        if curve:
            full = min(curve.full, 2 * max(each.gain for each in used))
            needed = [
                g.estimate.sweeps * (g.gain_error / full / GAIN_ERROR) ** 2 for g in used[-3:]
            ]
        else:
            time_ms = used[0].estimate.time_ms
            (start_ms, stop_ms) = first_peaks_span([], response)
            inside = (time_ms >= start_ms) & (time_ms <= stop_ms)
            needed = [
                g.estimate.sweeps
                * np.mean(g.estimate.error_uv[inside] ** 2)
                / response.ordinary_uv**2
                for g in used
            ]
        return round(min(max(float(np.median(needed)), LEAST_PULSES), MOST_PULSES))


def _curve_of(groups: list[GroupEstimate]) -> RecruitmentCurve | None:
    known = [(float(g.group), g.gain, g.gain_error) for g in groups if math.isfinite(g.gain)]
    if len(known) < 3:
        return None
    currents_ma, gains, errors = np.transpose(known)
    curve = fitted_curve(currents_ma, gains, errors)
    return curve if curve.full > 0 else None
