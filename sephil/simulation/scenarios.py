"""What happens to the simulated subject and equipment, and when."""

from dataclasses import dataclass
from functools import partial

from sephil.core.errors import require_choice

Course = tuple[tuple[float, float], ...]  # (seconds, factor), joined by straight lines
Spans = tuple[tuple[float, float], ...]  # (from, to) in seconds
STEADY: Course = ((0, 1),)


@dataclass(frozen=True)
class Limb:
    side: str = "left"
    gain: Course = STEADY  # of the cortical response
    delay: Course = STEADY  # of the whole pathway
    stimulus_fails: Spans = ()  # the current flows, but misses the nerve


@dataclass(frozen=True)
class Scenario:
    """`snr_db` sets EEG, muscle and ECG in 20 to 1000 Hz; everything else comes on top."""

    duration_s: float = 60
    limbs: tuple[Limb, ...] = (Limb(),)
    controls: bool = False
    snr_db: float = -15
    shared: float = 0.8  # of the EEG's power, between any lead and their common source
    impulse_hz: float = 10
    stable_scale: float = 0.02  # of alpha-stable noise, against the background
    mains_hz: float = 50
    mains_uv: float = 4
    crosstalk: float = 0.05
    cautery: Spans = ()
    lead_off: Spans = ()


_INJURY: Course = ((30, 1), (30.5, 0.25), (46, 0.25), (48, 1))
_FADE: Course = ((40, 1), (160, 0.35))

_eventful = partial(Scenario, snr_db=-10)

SCENARIOS = {
    "steady": Scenario(),
    "injury": _eventful(duration_s=65, limbs=(Limb(gain=_INJURY),)),
    "anaesthetic-fade": _eventful(duration_s=180, limbs=(Limb(gain=_FADE), Limb("right", _FADE))),
    "cooling": _eventful(duration_s=180, limbs=(Limb(delay=((40, 1), (160, 1.16))),)),
    "cautery": _eventful(cautery=((30, 36), (45, 49))),
    "lead-off": _eventful(lead_off=((30, 45),)),
    "stimulator-failure": _eventful(limbs=(Limb(stimulus_fails=((30, 45),)),), controls=True),
    "two-limbs": _eventful(duration_s=65, limbs=(Limb(gain=_INJURY), Limb("right")), controls=True),
}


def scenario_named(name: str) -> Scenario:
    name = name.strip().lower().replace("_", "-").replace(" ", "-")
    require_choice("scenario", name, SCENARIOS)
    return SCENARIOS[name]
