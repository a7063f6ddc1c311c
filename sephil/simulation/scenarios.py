"""What happens to the simulated subject and equipment, and when."""

import re
from dataclasses import dataclass, field, replace
from functools import partial

from sephil.core.errors import InputError, require_choice
from sephil.core.nerves import LEVELS
from sephil.simulation.amplifier import Filters

Course = tuple[tuple[float, float], ...]  # (seconds, factor), joined by straight lines
Spans = tuple[tuple[float, float], ...]  # (from, to) in seconds
STEADY: Course = ((0, 1),)


@dataclass(frozen=True)
class Limb:
    side: str = "left"
    gain: Course = STEADY  # of the response at `first_changed` and above
    delay: Course = STEADY  # of the whole pathway
    stimulus_fails: Spans = ()  # the current flows, but misses the nerve
    first_changed: str = "cortical"
    first_peaks: Course = STEADY  # the size of the first cortical peaks alone
    spread: Course = STEADY  # their width
    later_waves: Course = STEADY
    nerve: str | None = None  # else the rig's


@dataclass(frozen=True)
class Scenario:
    """`snr_db` sets EEG, muscle and ECG in 20 to 1000 Hz; everything else comes on top."""

    duration_s: float = 60
    limbs: tuple[Limb, ...] = (Limb(),)
    controls: bool = False
    levels: tuple[str, ...] = ()  # with these, each limb has the leads of a clinical montage
    nerve: str = "tibial"
    rate_hz: float = 5000.0
    stimulus_hz: float = 5.1
    snr_db: float = -15
    shared: float = 0.8  # of the EEG's power, between any lead and their common source
    impulse_hz: float = 10
    stable_scale: float = 0.02  # of alpha-stable noise, against the background
    mains_hz: float = 50
    mains_uv: float = 4
    filters: Filters = field(default_factory=Filters)
    artifact: Course = STEADY  # its size
    currents: tuple[tuple[float, float], ...] = ()  # (from, mA), in place of the rig's own
    cautery: Spans = ()
    lead_off: Spans = ()
    suppression: Spans = ()
    hum: Spans = ()
    muscle: Spans = ()
    moved_reference: Spans = ()


def _step(factor: float) -> Course:
    return ((30, 1), (30.2, factor))


_INJURY: Course = ((30, 1), (30.5, 0.25), (46, 0.25), (48, 1))
_FADE: Course = ((40, 1), (160, 0.35))
_LOST = (Limb(gain=_step(0)),)
_FROM_30_S = ((30, 1e9),)
NO_RESPONSE = Limb(gain=((0, 0),), first_changed="peripheral")
_STEPS_MA = (6, 9, 12, 15, 18, 24)
_CLINICAL = Filters(30, 300, 50)
_FOUR_LIMBS = (
    Limb(gain=((60, 1), (60.5, 0.15)), first_changed="subcortical", nerve="tibial"),
    Limb("right", nerve="tibial"),
    Limb(nerve="median"),
    Limb("right", nerve="median"),
)
_eventful = partial(Scenario, snr_db=-10)
_study = partial(_eventful, 65, (Limb(), Limb("right")), levels=LEVELS, rate_hz=10_000)

SCENARIOS = {
    "steady": Scenario(),
    "injury": _eventful(duration_s=65, limbs=(Limb(gain=_INJURY),)),
    "anaesthetic-fade": _eventful(duration_s=180, limbs=(Limb(gain=_FADE), Limb("right", _FADE))),
    "cooling": _eventful(duration_s=180, limbs=(Limb(delay=((40, 1), (160, 1.16))),)),
    "cautery": _eventful(cautery=((30, 36), (45, 49))),
    "lead-off": _eventful(lead_off=((30, 45),)),
    "stimulator-failure": _eventful(limbs=(Limb(stimulus_fails=((30, 45),)),), controls=True),
    "two-limbs": _eventful(duration_s=65, limbs=(Limb(gain=_INJURY), Limb("right")), controls=True),
    "large-artifact": _eventful(limbs=_LOST, filters=Filters(20), artifact=((0, 6),)),
    "artifact-only": _eventful(
        limbs=(NO_RESPONSE,), nerve="median", filters=_CLINICAL, artifact=((0, 12),)
    ),
    "changing-artifact": _eventful(artifact=((30, 1), (30.1, 4), (45, 4), (55, 0.7))),
    "first-peaks-fall": _eventful(limbs=(Limb(first_peaks=_step(0.3)),)),
    "peaks-disperse": _eventful(limbs=(Limb(first_peaks=_step(0.35), spread=_step(1.8)),)),
    "late-waves-go": _eventful(limbs=(Limb(later_waves=_step(0)),)),
    "response-grows": _eventful(limbs=(Limb(gain=_step(1.6)),)),
    "suppression": _eventful(suppression=_FROM_30_S),
    "hum": _eventful(hum=_FROM_30_S),
    "muscle": _eventful(muscle=_FROM_30_S),
    "moved-reference": _eventful(moved_reference=_FROM_30_S),
    "loss-in-suppression": _eventful(limbs=_LOST, suppression=_FROM_30_S),
    "loss-in-hum": _eventful(limbs=_LOST, hum=_FROM_30_S),
    "loss-in-cautery": _eventful(limbs=_LOST, cautery=((30, 35),)),
    "recruitment": _eventful(122, currents=tuple((20 * at, ma) for at, ma in enumerate(_STEPS_MA))),
    "rat": _eventful(nerve="sciatic"),
    "arm": _study(nerve="median"),
    "leg": _study(stimulus_hz=4.3),
    "four-limbs": _eventful(
        90,
        _FOUR_LIMBS,
        levels=("peripheral", "spinal", "cortical"),
        rate_hz=10_000,
        stimulus_hz=2.17,
    ),
}
MONTAGES = [name for name, scenario in SCENARIOS.items() if scenario.levels]


def scenario_named(name: str) -> Scenario:
    name = _spelt(name)
    require_choice("scenario", name, SCENARIOS)
    return SCENARIOS[name]


def montage_name(scenario: Scenario) -> str:
    """That of the shipped profile whose channels this scenario has."""
    own = (scenario.levels, scenario.nerve)
    return next(name for name in MONTAGES if (SCENARIOS[name].levels, SCENARIOS[name].nerve) == own)


def with_injury(scenario: Scenario, where: str) -> Scenario:
    """From 30 s on, the first limb is injured "above-spinal", "below-cortical" and so on."""
    side, _, level = _spelt(where).partition("-")
    first = LEVELS.index(level) + (side == "above") if level in LEVELS else -1
    if side not in ("above", "below") or not 0 <= first < len(LEVELS):
        raise InputError(
            f"--injury is '{where}'; give above-LEVEL or below-LEVEL, as in above-spinal. "
            f"The levels are {', '.join(LEVELS)}, and nothing lies above the last."
        )
    injured = replace(scenario.limbs[0], gain=_step(0.1), first_changed=LEVELS[first])
    return replace(scenario, limbs=(injured, *scenario.limbs[1:]))


def _spelt(name: str) -> str:
    return re.sub(r"[\s_:=]+", "-", name.strip().lower())
