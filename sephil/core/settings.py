"""Everything that decides the pipeline's results. A recording stores all of it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.nerves import LEVELS, NERVES, Response
from sephil.core.records import marker_code

DEFAULT_BAND_HZ = (1.0, 1000.0)
MAX_WINDOW_MS = 2000
MAX_SITES = 8
VERDICT_SWEEPS = 5  # for a verdict; fewer do not show their own scatter
ARM, LEG = r"\b(arm|wrist|hand|upper)\b", r"\b(leg|ankle|foot|lower)\b"


@dataclass(frozen=True)
class Site:
    """A stimulated nerve. Unless it names `primary` or `levels`, it has the settings' channels.

    Attributes
    ----------
    name : str
        If it mentions a nerve, as "left median" does, that is the site's nerve.
    code : str or int, optional
        The trigger code that tells its stimuli apart.
    control : str or int, optional
        Its peripheral channel.

    Examples
    --------
    >>> sephil.Settings(sites=(sephil.Site("left median", 1),)).all_sites[0].code
    1
    """

    name: str
    code: str | int | None = None
    control: str | int | None = None
    nerve: str | None = None
    primary: tuple[str | int, ...] = ()
    reference: tuple[str | int, ...] | None = None
    levels: dict[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        _accept_single_channels(self)
        _check_levels(self)
        if self.nerve is not None:
            object.__setattr__(self, "nerve", _word("nerve", self.nerve, NERVES))


@dataclass(frozen=True)
class Settings:
    """Everything that decides the results. docs/settings.md describes every field.

    Attributes
    ----------
    primary, reference : tuple of str or int
        Channels are labels, numbers from 1, or "A-B" for a pair. A reference may be "all".
    sites : tuple of Site
    nerve : {"tibial", "median", "ulnar"}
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
    nerve: str = "tibial"
    method: str = "auto"
    parameters: dict[str, Any] = field(default_factory=dict)
    band_hz: tuple[float, float] | None = DEFAULT_BAND_HZ
    blank_ms: float = 3.0
    window_ms: tuple[float, float] | None = None
    peak_ms: tuple[float, float] | None = None
    inverted: bool | tuple[str | int, ...] = False
    sweeps: int | None = 150
    baseline_sweeps: int | None = None
    amplitude_limit_percent: float = 50.0
    latency_limit_percent: float = 10.0
    levels: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _accept_single_channels(self)
        _check_levels(self)
        object.__setattr__(self, "nerve", _word("nerve", self.nerve, NERVES))
        object.__setattr__(self, "method", self.method.strip().lower())
        require_range("stimulus_hz", self.stimulus_hz, 0.1, 50, "Hz")
        require_range("jitter_ms", self.jitter_ms, 0, 250 / self.stimulus_hz, "ms")
        require_range("first_stimulus_s", self.first_stimulus_s, 0, 1e6, "s")
        require_range("marker_delay_ms", self.marker_delay_ms, -500, 500, "ms")
        require_range("blank_ms", self.blank_ms, 0, 30, "ms")
        require_range("amplitude_limit_percent", self.amplitude_limit_percent, 10, 90)
        require_range("latency_limit_percent", self.latency_limit_percent, 2, 30)
        if self.sweeps is not None:
            require_range("sweeps", self.sweeps, 1, 10_000)
        if self.baseline_sweeps is not None:
            require_range("baseline_sweeps", self.baseline_sweeps, 5, 100_000)
        if self.band_hz is not None:
            require_range("The low edge of band_hz", self.band_hz[0], 0, 500, "Hz")
            require_range("The high edge of band_hz", self.band_hz[1], self.band_hz[0] + 10, 1e6)
        for name, span in (("window_ms", self.window_ms), ("peak_ms", self.peak_ms)):
            if span is not None:
                require_range(f"The start of {name}", span[0], -500, MAX_WINDOW_MS - 10, "ms")
                require_range(f"The end of {name}", span[1], span[0] + 2, MAX_WINDOW_MS, "ms")
        self._check_sites()

    def _check_sites(self) -> None:
        require_range("The number of sites", len(self.sites), 0, MAX_SITES)
        codes = {marker_code(str(site.code)) for site in self.sites if site.code is not None}
        names = {site.name for site in self.sites}
        if len(self.sites) > 1 and min(len(codes), len(names)) < len(self.sites):
            raise InputError("Give each site its own name and code, as in --site 1=left.")

    @property
    def all_sites(self) -> tuple[Site, ...]:
        return self.sites or (Site(self.nerve),)

    def nerve_of(self, site: Site) -> str:
        """The site's own, or else the one that its name mentions, as "left median" does."""
        named = [nerve for nerve in NERVES if nerve in site.name.lower()]
        return site.nerve or (named[0] if len(named) == 1 else self.nerve)

    def unlikely_nerves(self) -> list[str]:
        """Warnings for sites that are called an arm and analysed as a leg, or the reverse."""
        return [
            f"the site '{site.name}' is analysed as the {self.nerve_of(site)} nerve; "
            "put its nerve in its name if that is wrong"
            for site in self.sites
            if re.search(LEG if self.nerve_of(site) != "tibial" else ARM, site.name.lower())
        ]

    def response(self, site: Site, level: str, *, adjusted: bool, inverted: bool) -> Response:
        """What to look for. If `adjusted`, it has the user's window and peak range."""
        usual = NERVES[self.nerve_of(site)][level]
        if adjusted:
            usual = replace(
                usual,
                window_ms=self.window_ms or usual.window_ms,
                peak_ms=self.peak_ms or usual.peak_ms,
                usual_ms=max(sum(self.peak_ms) / 2, 5) if self.peak_ms else usual.usual_ms,
            )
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


def _word(name: str, value: str, choices: Iterable[str]) -> str:
    require_choice(name, word := value.strip().lower(), choices)
    return word


def _accept_single_channels(owner: Site | Settings) -> None:
    for name in ("primary", "reference"):
        if isinstance(getattr(owner, name), str | int):
            object.__setattr__(owner, name, (getattr(owner, name),))


def _check_levels(owner: Site | Settings) -> None:
    levels = {str(name): _word("level", level, LEVELS) for name, level in owner.levels.items()}
    object.__setattr__(owner, "levels", levels)
