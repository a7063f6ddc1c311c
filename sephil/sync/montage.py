"""Which leads each site is analysed in, with which references, and what is sought there."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import BAD, Stream
from sephil.core.response import Response
from sephil.core.settings import Settings, Site
from sephil.intake.channels import low_rate_warning
from sephil.results.estimate import Trace
from sephil.sync.leads import Leads, find_channel
from sephil.sync.span import Span, window_samples

MAX_TRACES = 64
LEAST_RATE_HZ = 200
MAX_VALUES_PER_S = 3_750_000
ALL = "all"  # as a reference
LEAST_WINDOW_MS = 10
MOST_UNNAMED = 3  # with more signals than this, no guess is made at which are references


def _against(label: str) -> str:
    reference = label.partition("-")[2].strip().casefold()
    return "" if reference.isdecimal() else reference  # as in "E-12", which names one electrode


class Derivation(NamedTuple):
    """One monitored channel of one site. Channels are columns of the `Montage`."""

    column: int
    references: list[int]
    level: str
    response: Response
    order: float
    strip_place: int


class Montage(Leads):
    """`derivations` lists each site's monitored leads, and `traces` all of them in that order."""

    def __init__(self, stream: Stream, settings: Settings) -> None:
        settings.require_nerves()
        if stream.rate_hz < LEAST_RATE_HZ:
            raise InputError(low_rate_warning(stream.rate_hz))
        if settings.low_hz > 0.4 * stream.rate_hz:
            raise InputError(
                f"The band starts above what {stream.rate_hz:g} Hz can carry; lower it."
            )
        super().__init__(stream)
        self._settings = settings
        sites = settings.all_sites
        shared = self._levels_of(settings)
        own = [self._levels_of(site) for site in sites]
        self._references = self.add_all(self._named(settings.reference))
        controls = [[] if site.control is None else [self.add(site.control)] for site in sites]
        if shared and all(own):
            raise InputError(
                "Every site has its own channels, so --primary and --level would apply to none. "
                "Name the site too, as in --primary SITE:CH."
            )
        if not shared and not all(own):
            shared = {self._choose_defaults(): "cortical"}
        levels = {level for each in own for level in (each or shared).values()}
        # The user's window and peak range are for the cortex, unless no trace is cortical.
        self._adjusted = next(iter(levels)) if len(levels) == 1 else "cortical"
        is_adjusted = settings.window_ms or settings.peak_ms or settings.peaks
        if self._adjusted not in levels and is_adjusted:
            raise InputError(
                "--peak, --window-ms and --peak-ms apply to cortical traces, or to a single level. "
                "Leave them out, or give each level its peaks in a profile."
            )
        # These are of another kind than a cortical primary, and no part of its head.
        deeper = [at for each in (shared, *own) for at in each if each[at] != "cortical"]
        self._apart = {*deeper, *(at for control in controls for at in control)}
        self.derivations = [
            self._derive(site, monitored or shared, control)
            for site, monitored, control in zip(sites, own, controls)
        ]
        if sum(map(len, self.derivations)) > MAX_TRACES + len(sites):
            raise InputError(f"That is more than {MAX_TRACES} traces; name fewer channels.")
        if (leads := len(self.labels)) * stream.rate_hz > MAX_VALUES_PER_S:
            raise InputError(
                f"{leads} channels at {stream.rate_hz:g} Hz are too many; analyse fewer."
            )
        self.traces = [
            _trace(site.name, self.labels[derivation.column], derivation, stream.rate_hz)
            for site, derivations in zip(sites, self.derivations)
            for derivation in derivations
        ]

    def notices(self) -> list[str]:
        channels = {self._stream.channels[at] for pair in self.pairs for at in pair}
        slow = [
            f"'{channel.label}' was recorded at only {channel.own_rate_hz:g} Hz. "
            + low_rate_warning(channel.own_rate_hz)
            for channel in channels
            if channel.own_rate_hz
        ]
        responses = {each.response for site in self.derivations for each in site}
        unseen = [
            f"the window ends or starts outside the range of {each.peak_names[0]}, "
            f"{each.peak_ms[0]:g} to {each.peak_ms[1]:g} ms; set --peak-ms to have it named"
            for each in responses
            if each.peak_ms[0] >= each.window_ms[1] or each.peak_ms[1] <= each.window_ms[0]
        ]
        blurred = {
            f"{self._stream.rate_hz:g} Hz is too low a rate for a {each.level} peak, which may "
            f"come out late and of the wrong size; record at {each.response.work_rate_hz:g} Hz "
            "or more"
            for site in self.derivations
            for each in site
            if each.level != "cortical" and self._stream.rate_hz < each.response.work_rate_hz
        }
        bad = [
            f"'{channel.label}' is marked as bad; it is used only where it is named as a primary"
            for channel in channels
            if channel.group == BAD
        ]
        return sorted(text.strip() for text in (*slow, *unseen, *blurred, *bad))

    def derivation_of(self, trace: int) -> tuple[int, Derivation]:
        """With the number of its site."""
        return [(site, each) for site, own in enumerate(self.derivations) for each in own][trace]

    def scalp_leads(self) -> list[int]:
        """The stream's channels that may be paired: the signals of the commonest kind.

        That of a label such as "Cz-Fz" includes its reference, which must cancel in a pair.
        """
        apart = {self.pairs[each][0] for each in self._apart}
        channels = self._stream.channels
        kinds = {
            at: (channels[at].group, channels[at].own_rate_hz, _against(channels[at].label))
            for at in self._signals()
            if at not in apart and channels[at].uv_per_count is not None
        }
        usual = max(kinds.values(), key=list(kinds.values()).count, default=None)
        return [at for at, kind in kinds.items() if kind == usual]

    def _levels_of(self, owner: Settings | Site) -> dict[int, str]:
        levels = dict.fromkeys(self.add_all((*owner.strip, *owner.primary)), "cortical")
        for name, level in owner.levels.items():
            if levels.setdefault(column := self.add(name), level) != level:
                raise InputError(
                    f"'{self.labels[column]}' is given as {levels[column]} and as {level}. "
                    "Give each channel one level; --primary means cortical."
                )
        return levels

    def _derive(self, site: Site, levels: dict[int, str], controls: list[int]) -> list[Derivation]:
        names = self._settings.reference
        references = self._references
        if site.reference is not None:
            names = site.reference
            references = self.add_all(self._named(site.reference))
        references = [column for column in references if not self._is_bad(column)]
        for column in set(levels) & set(references):
            raise InputError(
                f"'{self.labels[column]}' is both a primary and a reference, which would cancel "
                "its response. Choose another reference."
            )
        roles = [(column, references, level) for column, level in levels.items()]
        if len(self._named(names)) < len(names):
            roles = [
                (column, list(dict.fromkeys(references + self._others(column))), level)
                for column, level in levels.items()
            ]
        roles += [(column, [], "peripheral") for column in controls if column not in levels]
        has_own = site.strip or site.primary or site.levels
        strip = self.add_all((site if has_own else self._settings).strip)
        return [
            Derivation(
                column,
                others,
                level,
                self._response(site, column, level),
                self._settings.order_of(site, level),
                strip.index(column) + 1 if column in strip else 0,
            )
            for column, others, level in roles
        ]

    def _is_bad(self, column: int) -> bool:
        return self._stream.channels[self.pairs[column][0]].group == BAD

    def _named(self, names: tuple[str | int, ...]) -> list[str | int]:
        """Without the word "all", unless a channel is called that."""
        is_word = find_channel(self._stream, ALL) is None
        return [name for name in names if not (is_word and str(name).strip().casefold() == ALL)]

    def _others(self, column: int) -> list[int]:
        """Every other signal of this one's kind. For a pair A-B, each is taken against B too."""
        if column in self._apart:
            return []
        first, *against = pair = self.pairs[column]
        channels = self._stream.channels
        apart = {self.pairs[each][0] for each in self._apart}
        return [
            self.add_pair((at, *against))
            for at in self._signals()
            if at not in (*pair, *apart)
            and channels[at].uv_per_count is not None
            and channels[at].own_rate_hz == channels[first].own_rate_hz
            and channels[first].group in (channels[at].group, BAD)
        ]

    def _signals(self) -> list[int]:
        named = self._settings.trigger
        trigger = None if named is None else find_channel(self._stream, named)
        return [
            at
            for at, channel in enumerate(self._stream.channels)
            if channel.kind == "signal" and channel.group != BAD and at != trigger
        ]

    def _response(self, site: Site, column: int, level: str) -> Response:
        chosen = self._settings.inverted
        adjusted = level == self._adjusted
        if isinstance(chosen, bool):
            inverted = chosen and adjusted
        else:
            inverted = self.pairs[column] in map(self._resolve, chosen)
        response = self._settings.response(site, level, adjusted=adjusted, inverted=inverted)
        if not (sweep_ms := self._stream.sweep_ms):
            return response
        window_ms = max(response.window_ms[0], sweep_ms[0]), min(response.window_ms[1], sweep_ms[1])
        if window_ms[1] - window_ms[0] < LEAST_WINDOW_MS:
            raise InputError(
                f"The sweeps, from {sweep_ms[0]:g} to {sweep_ms[1]:g} ms, miss the {level} window. "
                "Check their times, or give --window-ms."
            )
        return replace(response, window_ms=window_ms)

    def _choose_defaults(self) -> int:
        """The first free signal, which is returned; and the rest as references, if few."""
        free = [at + 1 for at in self._signals() if (at,) not in self.pairs]
        if not free:
            raise InputError("No signal channel is left to analyse; name one with --primary.")
        primary = self.add(free[0])
        if not self._references and len(free) <= MOST_UNNAMED:
            first, *rest = (self._stream.channels[number - 1].group for number in free)
            self._references = self.add_all(n for n, own in zip(free[1:], rest) if own == first)
        return primary


def _trace(site: str, channel: str, derivation: Derivation, rate_hz: float) -> Trace:
    time_ms = np.arange(*window_samples(derivation.response.window_ms, rate_hz)) * 1e3 / rate_hz
    time_ms.flags.writeable = False
    return Trace(
        site=site,
        channel=channel,
        control=derivation.level == "peripheral",
        peak_names=derivation.response.peak_names,
        time_ms=time_ms,
        level=derivation.level,
        order=derivation.order,
        strip_place=derivation.strip_place,
        has_swing=derivation.response.has_swing,
    )


class LevelLeads(NamedTuple):
    site: int
    response: Response
    span: Span
    columns: list[int]  # the leads that are cut
    traces: dict[int, list[int]]  # for each trace, its primary and references among those columns
    is_control: bool = False


def levels_of(montage: Montage, rate_hz: float) -> list[LevelLeads]:
    """By site. Its controls come first, since they may put the stimulus in doubt for the rest."""
    levels = []
    trace = 0
    for site, derivations in enumerate(montage.derivations):
        alike: dict[Response, dict[int, Derivation]] = defaultdict(dict)
        for derivation in derivations:
            alike[derivation.response][trace] = derivation
            trace += 1
        for response, members in alike.items():
            used = {at: [each.column, *each.references] for at, each in members.items()}
            columns = sorted({column for own in used.values() for column in own})
            traces = {at: [columns.index(column) for column in own] for at, own in used.items()}
            is_control = montage.traces[min(members)].control
            span = Span.of(response, rate_hz)
            levels.append(LevelLeads(site, response, span, columns, traces, is_control))
    return sorted(levels, key=lambda level: (level.site, not level.is_control))
