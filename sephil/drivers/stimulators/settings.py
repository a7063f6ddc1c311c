"""What a stimulator is asked to do, and the limits on that."""

from dataclasses import dataclass

from sephil.core.errors import InputError, require_choice, require_range
from sephil.core.plugins import STIMULATORS, installed
from sephil.core.settings import Settings

DRIVERS = ("external", "pulsepal", "ttl", "sim")
LEAST_CURRENT_MA = 0.01
MOST_CURRENT_MA = 50.0
WIDTH_MS = 0.05, 1.0
MOST_RATE_HZ = 20.0  # of all sites together
TRIGGER_VOLTS = 5.0
MOST_VOLTS = 10.0
LOCKED_HZ = 0.25  # a line this near a multiple of the rate survives 20 sweeps


@dataclass(frozen=True)
class Stimulation:
    """The [stimulator] table of a profile. Arming is not in it, on purpose."""

    driver: str = "external"
    port: str = ""
    baud: int = 115_200
    current_ma: float | None = None
    ma_per_volt: float | None = None
    width_ms: float = 0.3
    most_ma: float | None = None

    def __post_init__(self) -> None:
        if self.driver not in DRIVERS:
            require_choice("stimulator driver", self.driver, [*DRIVERS, *installed(STIMULATORS)])
        require_range("width_ms", self.width_ms, *WIDTH_MS, "ms")
        if self.most_ma is not None:
            require_range("most_ma", self.most_ma, LEAST_CURRENT_MA, MOST_CURRENT_MA, "mA")
        require_range("baud", self.baud, 300, 1e8)
        if self.ma_per_volt is not None:
            require_range("ma_per_volt", self.ma_per_volt, 0.001, 100)
        if self.current_ma is not None:
            most_ma = self.most_ma or MOST_CURRENT_MA
            require_range("current_ma", self.current_ma, LEAST_CURRENT_MA, most_ma, "mA")

    @property
    def volts(self) -> float:
        """What a Pulse Pal puts out: a trigger, or the command for an isolator."""
        if self.current_ma is None:
            if self.ma_per_volt is not None:
                raise InputError("ma_per_volt is set, but no current. Give --current-ma.")
            return TRIGGER_VOLTS
        if self.ma_per_volt is None:
            raise InputError("A current needs the isolator's gain. Give --ma-per-volt.")
        require_range("current_ma", self.current_ma, 0, MOST_VOLTS * self.ma_per_volt, "mA (10 V)")
        return self.current_ma / self.ma_per_volt


def require_safe_rate(settings: Settings) -> None:
    require_range(
        "stimulus_hz", settings.stimulus_hz, 0.1, MOST_RATE_HZ / len(settings.all_sites), "Hz"
    )
    require_range(
        "jitter_ms",
        settings.jitter_ms,
        0,
        250 / settings.stimulus_hz / len(settings.all_sites),
        "ms",
    )


def mains_warning(settings: Settings) -> str:
    """Says which mains lines a plain average would keep, unless jitter scatters them."""
    rate_hz = settings.stimulus_hz
    locked = [
        f"{line} Hz (of {mains} Hz mains)"
        for mains in (50, 60)
        for line in range(mains, 301, mains)
        if abs(line - rate_hz * round(line / rate_hz)) < LOCKED_HZ * rate_hz / 5.1
        and settings.jitter_ms < 400 / line
    ]
    if not locked:
        return ""
    return f"{rate_hz:g} Hz nearly locks to {locked[0]}; if hum shows, try --jitter-ms 10"
