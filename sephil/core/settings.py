"""Everything that decides the pipeline's results. A recording stores all of it."""

from dataclasses import dataclass, field, replace
from typing import Any

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.nerves import CORTICAL, PERIPHERAL, Response
from sephil.core.records import marker_code

DEFAULT_BAND_HZ = (1.0, 1000.0)
MAX_WINDOW_MS = 2000
MAX_SITES = 8


@dataclass(frozen=True)
class Site:
    """A stimulated nerve. `code` tells its stimuli apart; `control` is its peripheral channel."""

    name: str
    code: str | int | None = None
    control: str | int | None = None
    nerve: str | None = None


@dataclass(frozen=True)
class Settings:
    """Channels are labels, numbers from 1, or "A-B" for a pair. See docs/settings.md."""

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
    inverted: bool = False
    sweeps: int | None = 150
    baseline_sweeps: int | None = None
    amplitude_limit_percent: float = 50.0
    latency_limit_percent: float = 10.0

    def __post_init__(self) -> None:
        for name in ("primary", "reference"):
            if isinstance(getattr(self, name), str | int):
                object.__setattr__(self, name, (getattr(self, name),))
        for nerve in (self.nerve, *(site.nerve for site in self.sites if site.nerve)):
            require_choice("nerve", nerve, CORTICAL)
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

    def response(self, site: Site, control: bool) -> Response:
        """What to look for at `site`, with the user's window, peak range and polarity."""
        nerve = site.nerve or self.nerve
        if control:
            return PERIPHERAL[nerve]
        usual = CORTICAL[nerve]
        return replace(
            usual,
            window_ms=self.window_ms or usual.window_ms,
            peak_ms=self.peak_ms or usual.peak_ms,
            usual_ms=max(sum(self.peak_ms) / 2, 5) if self.peak_ms else usual.usual_ms,
            polarity=-usual.polarity if self.inverted else usual.polarity,
        )
