"""What the user can say about a source, be it a device or a file."""

from dataclasses import dataclass

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.records import MAX_CHANNELS, MAX_RATE_HZ

LAYOUTS = (
    "continuous",
    "columns",
    "rows",
    "stacked",
    "average",
)  # of a table: where its sweeps lie


@dataclass(frozen=True)
class Amplifier:
    """The [amplifier] table of a profile. docs/devices.md describes each key."""

    source: str | None = None
    protocol: str = "sephil"
    channels: int | None = None
    rate_hz: float | None = None
    baud: int | None = None
    bits: int | None = None
    uv_per_count: float | None = None
    labels: tuple[str, ...] = ()
    stream: str | None = None
    markers: str | None = None
    lsl_network: bool = False
    lsl_peers: tuple[str, ...] = ()
    layout: str | None = None
    sweep_start_ms: float | None = None

    def __post_init__(self) -> None:
        if self.layout is not None:
            require_choice("layout", self.layout, LAYOUTS)
        limits = {
            "sweep_start_ms": (-10_000, 1000),
            "channels": (1, MAX_CHANNELS),
            "rate_hz": (1, MAX_RATE_HZ),
            "baud": (300, 1e8),
            "bits": (8, 16),
            "uv_per_count": (-1e9, 1e9),
        }
        for key, (low, high) in limits.items():
            if getattr(self, key) is not None:
                require_range(key, getattr(self, key), low, high)
        if self.uv_per_count == 0:
            raise InputError("uv_per_count is 0; give the microvolts that one count stands for.")
