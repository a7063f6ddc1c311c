"""Everything that decides the pipeline's results. A recording stores all of it."""

import math
import re
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

from sephil.core.convert import convert
from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.nerves import LEVELS, NERVES, Level, checked_peaks, order_of, require_span
from sephil.core.plugins import method_name
from sephil.core.records import marker_code
from sephil.core.response import AT_ONCE_MS, Response

MEASURES = ("latency_ms", "amplitude_uv", "side_difference_ms")

DEFAULT_BAND_HZ = (1.0, 1000.0)
MAX_SITES = 8
USUAL_BLANK_MS = 3.0
BLANK_SHARE, PULSE_OVER_MS = 0.3, 0.5  # of a field potential's earliest latency; and at least
SECOND_MS = 1.5, 1000.0  # the least and the most time between the pulses of a pair
UNNAMED_SITE = "stimulus"  # the name of the only site, if not even its nerve is given
VERDICT_SWEEPS = 5  # for a verdict; fewer do not show their own scatter
ARM = r"\b(arm|wrist|hand|upper)\b"
LEG = r"\b(leg|ankle|foot|lower)\b"


@dataclass(frozen=True)
class NormalLimit:
    """One [[settings.normal_limits]] of a profile, for a peak or an interval such as "N13-N20".

    With `per_cm`, each limit is a line: that much is added for every cm of the subject's height.
    """

    name: str
    measure: str = "latency_ms"
    least: float | None = None
    most: float | None = None
    per_cm: float = 0.0

    def __post_init__(self) -> None:
        require_choice("measure", self.measure, MEASURES)
        given = [each for each in (self.least, self.most) if each is not None]
        if (
            not given
            or given != sorted(given)
            or not all(map(math.isfinite, [*given, self.per_cm]))
        ):
            raise InputError(
                f"The normal limit of {self.name} needs a number as least, as most, or as both "
                "with least the smaller."
            )


class Norms(NamedTuple):
    limits: tuple[NormalLimit, ...] = ()
    height_cm: float | None = None


@dataclass(frozen=True)
class Site:
    """A stimulated nerve. Unless it names `primary` or `levels`, it has the settings' channels.

    Attributes
    ----------
    name : str
        If it mentions a nerve, as "left median" does, that is the site's nerve.
    code : str or int, optional
        The trigger code that tells its stimuli apart; or several, as "1|2"; or a label of the
        stimuli with its value, as "side=left".
    control : str or int, optional
        Its peripheral channel.

    Examples
    --------
    >>> sephil.Settings(sites=(sephil.Site("left median", 1),)).all_sites[0].code
    1
    """

    name: str
    code: str | int | None = None
    _: KW_ONLY
    control: str | int | None = None
    nerve: str | None = None
    primary: tuple[str | int, ...] = ()
    reference: tuple[str | int, ...] | None = None
    levels: dict[str, str] = field(default_factory=dict, hash=False)
    pathway: dict[str, Level] = field(default_factory=dict, hash=False)
    strip: tuple[str | int, ...] = ()

    def __post_init__(self) -> None:
        _tidy(self)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that decides the results. docs/settings.md describes every field.

    Attributes
    ----------
    primary, reference : tuple of str or int
        Channels are labels, numbers from 1, or "A-B" for a pair. A reference may be "all".
    sites : tuple of Site
    nerve : str, optional
        "tibial", "median" or "ulnar"; or any name, with `peaks` or a `pathway`. It is never
        guessed: an analysis needs it for each site, unless the peaks are your own.
    peaks : dict
        The range of each peak in ms, in their order, as in ``{"P1": (7, 14), "N1": (14, 24)}``.
    sweeps : int or None
        How many of the latest the estimate uses; None is all.

    Examples
    --------
    >>> sephil.Settings(primary="CP3-Fz", nerve="median").primary
    ('CP3-Fz',)
    """

    primary: tuple[str | int, ...] = ()
    reference: tuple[str | int, ...] = ()
    trigger: str | int | None = None
    trigger_threshold: float | None = None
    marker_delay_ms: float = 0.0
    sites: tuple[Site, ...] = ()
    stimulus_hz: float = 5.1
    jitter_ms: float = 0.0
    first_stimulus_s: float = 2.0
    nerve: str | None = None
    method: str = "auto"
    parameters: dict[str, Any] = field(default_factory=dict)
    band_hz: tuple[float, float] | None = DEFAULT_BAND_HZ
    blank_ms: float | None = None
    window_ms: tuple[float, float] | None = None
    peak_ms: tuple[float, float] | None = None
    inverted: bool | tuple[str | int, ...] = False
    sweeps: int | None = 150
    baseline_sweeps: int | None = None
    amplitude_limit_percent: float = 50.0
    latency_limit_percent: float = 10.0
    levels: dict[str, str] = field(default_factory=dict)
    peaks: dict[str, tuple[float, float]] = field(default_factory=dict)
    pathway: dict[str, Level] = field(default_factory=dict)
    strip: tuple[str | int, ...] = ()
    normal_limits: tuple[NormalLimit, ...] = ()
    pool: bool = False
    pairs: dict[str, float] = field(default_factory=dict)
    scripted: bool = False
    measure_ms: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        _tidy(self)
        object.__setattr__(self, "peaks", checked_peaks(self.peaks))
        limits = (_as(NormalLimit, normal_limit) for normal_limit in self.normal_limits)
        object.__setattr__(self, "normal_limits", tuple(limits))
        object.__setattr__(self, "method", method_name(self.method))
        pairs = {marker_code(str(code)): ms for code, ms in self.pairs.items()}
        object.__setattr__(self, "pairs", pairs)
        for code, ms in pairs.items():
            require_range(f"The interval of the pair {code}", ms, *SECOND_MS, "ms")
        require_range("stimulus_hz", self.stimulus_hz, 0.1, 50, "Hz")
        require_range("jitter_ms", self.jitter_ms, 0, 250 / self.stimulus_hz, "ms")
        require_range("first_stimulus_s", self.first_stimulus_s, 0, 1e6, "s")
        require_range("marker_delay_ms", self.marker_delay_ms, -500, 500, "ms")
        require_range("blank_ms", self.blank_ms or 0, 0, 30, "ms")
        require_range("amplitude_limit_percent", self.amplitude_limit_percent, 10, 90)
        require_range("latency_limit_percent", self.latency_limit_percent, 2, 30)
        if self.sweeps is not None:
            require_range("sweeps", self.sweeps, 1, 10_000)
        if self.baseline_sweeps is not None:
            require_range("baseline_sweeps", self.baseline_sweeps, 5, 100_000)
        if self.band_hz is not None:
            require_range("The low edge of band_hz", self.band_hz[0], 0, 500, "Hz")
            require_range("The high edge of band_hz", self.band_hz[1], self.band_hz[0] + 10, 1e6)
        require_span("window_ms", self.window_ms)
        require_span("peak_ms", self.peak_ms)
        if self.peaks and self.peak_ms:
            raise InputError("peaks (--peak) gives each range already; leave out peak_ms.")
        Level(self.peaks, self.window_ms)  # refuses a peak outside the window
        self._check_sites()
        for site in self.all_sites:
            self._check_pathway(site)
        if self.measure_ms:
            require_range(
                "The end of measure_ms", self.measure_ms[1], self.measure_ms[0], 1e4, "ms"
            )

    @property
    def blanked_ms(self) -> float:
        """`blank_ms`, or else the usual time. Before a peak that may come at once that is shorter,
        and leaves some of the tail to be seen by itself."""
        if self.blank_ms is not None:
            return self.blank_ms
        levels = [level for site in self.all_sites for level in self.pathway_of(site).values()]
        ranges = [self.peaks, *(level.peaks for level in levels)]
        start_ms = min((span[0] for own in ranges for span in own.values()), default=AT_ONCE_MS)
        if start_ms >= AT_ONCE_MS:
            return USUAL_BLANK_MS
        return max(BLANK_SHARE * start_ms, min(PULSE_OVER_MS, start_ms / 2))

    def _check_pathway(self, site: Site) -> None:
        nerve = self.nerve_of(site)
        pathway = self.pathway_of(site)
        if nerve and not (pathway or self.peaks):
            try:
                require_choice("nerve", nerve, NERVES)
            except InputError as error:
                raise InputError(f"{error} For another, give its peaks (--peak P1=7:14).") from None
        for name in (name for name, level in pathway.items() if not level.peaks):
            raise InputError(
                f"The level '{name}' of {site.name} has no peaks. "
                f"Give them under [settings.pathway.{name}], as in peaks = {{ P1 = [7, 14] }}."
            )
        for level in (site.levels or self.levels).values():
            require_choice("level", level, dict.fromkeys([*LEVELS, *pathway]))

    def _check_sites(self) -> None:
        require_range("The number of sites", len(self.sites), 0, MAX_SITES)
        codes = {marker_code(str(site.code)) for site in self.sites if site.code is not None}
        names = {site.name for site in self.sites}
        if len(self.sites) > 1 and min(len(codes), len(names)) < len(self.sites):
            raise InputError("Give each site its own name and code, as in --site 1=left.")

    @property
    def all_sites(self) -> tuple[Site, ...]:
        return self.sites or (Site(self.nerve or UNNAMED_SITE),)

    def nerve_of(self, site: Site) -> str:
        """The site's own, the one that its name mentions, or the settings'; empty if unknown."""
        named = [nerve for nerve in NERVES if nerve in site.name.lower()]
        return site.nerve or (named[0] if len(named) == 1 else self.nerve or "")

    def require_nerves(self) -> None:
        """The peaks that are sought follow from the nerve, so a guess would misname them."""
        for site in self.all_sites:
            if not (self.pathway_of(site) or self.peaks):
                whose = f" of the site '{site.name}'" if site.name != UNNAMED_SITE else ""
                raise InputError(
                    f"The stimulated nerve{whose} is not known, and the peaks depend on it. "
                    "Give --nerve tibial, median or ulnar (nerve= in Python or a profile), "
                    "or give your own peaks with --peak."
                )

    def unlikely_nerves(self) -> list[str]:
        """Warnings for sites that are called an arm and analysed as a leg, or the reverse."""
        return [
            f"the site '{site.name}' is analysed as the {self.nerve_of(site)} nerve; "
            "put its nerve in its name if that is wrong"
            for site in self.sites
            if self.nerve_of(site) in NERVES
            and re.search(LEG if self.nerve_of(site) != "tibial" else ARM, site.name.lower())
        ]

    def pathway_of(self, site: Site) -> dict[str, Level]:
        """Its nerve's levels, as the settings and then the site change them."""
        pathway = dict(NERVES.get(self.nerve_of(site), {}))
        for name, level in (*self.pathway.items(), *site.pathway.items()):
            pathway[name] = level.over(pathway.get(name))
        return pathway

    def order_of(self, site: Site, level: str) -> float:
        return order_of(level, self.pathway_of(site))

    def response(self, site: Site, level: str, *, adjusted: bool, inverted: bool) -> Response:
        """What to look for. If `adjusted`, it has the user's peaks, window and peak range."""
        known = Level(self.peaks) if adjusted and self.peaks else self.pathway_of(site).get(level)
        if not known:
            raise InputError(
                f"No {level} peaks are known for {site.name}. Give its --nerve, or the peaks in a "
                f"profile under [settings.pathway.{level}]; or give the channel another --level."
            )
        usual = known.response()
        if (
            usual.first.stop_ms <= self.blanked_ms
            and known not in NERVES.get(self.nerve_of(site), {}).values()
        ):
            raise InputError(
                f"{usual.first.name} lies within the {self.blanked_ms:g} ms that are cut out at "
                "each stimulus. Check that its range is in ms, or lower --blank-ms."
            )
        if adjusted:
            usual = replace(usual, window_ms=self.window_ms or usual.window_ms)
            usual = usual.moved_to(*self.peak_ms) if self.peak_ms else usual
        usual = usual.within(self.low_hz, self.high_hz(usual) or math.inf)
        return replace(usual, polarity=-usual.polarity) if inverted else usual

    @property
    def low_hz(self) -> float:
        """The band's low edge; zero if there is none."""
        return self.band_hz[0] if self.band_hz else 0.0

    def high_hz(self, response: Response) -> float | None:
        """The band's high edge. With the default band, each level has its own."""
        if self.band_hz is None:
            return None
        return response.high_hz if tuple(self.band_hz) == DEFAULT_BAND_HZ else self.band_hz[1]


def _as(kind: Any, value: Any) -> Any:
    return convert(kind, value, "key") if isinstance(value, dict) else value


def _tidy(owner: Site | Settings) -> None:
    """A single channel needs no tuple, and nerves and levels have no case."""
    tidy: dict[str, Any] = {
        name: (value,)
        for name in ("primary", "reference", "strip")
        if isinstance(value := getattr(owner, name), str | int)
    }
    tidy["nerve"] = owner.nerve and owner.nerve.strip().lower()
    tidy["levels"] = {str(name): level.strip().lower() for name, level in owner.levels.items()}
    tidy["pathway"] = {name.strip().lower(): _as(Level, v) for name, v in owner.pathway.items()}
    for name, value in tidy.items():
        object.__setattr__(owner, name, value)
    if len(owner.strip) == 1:
        raise InputError("A strip needs two leads or more, in their order. Repeat --strip.")
