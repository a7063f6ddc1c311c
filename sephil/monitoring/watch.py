"""The state of one trace: its baseline, its alarms, and whether it has data at all."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from sephil.core.records import State
from sephil.core.settings import Settings
from sephil.extraction.auto.design import Look
from sephil.extraction.auto.tracker import Template
from sephil.monitoring.change import Belief, ChangeTest

# Probabilities. An alarm needs a limit to be passed more likely than not, and a sure change.
ALARM, CHANGED = 0.6, 0.85
RECOVERY = 0.015
WARNING = 0.93
CALM = 0.2
STALE_S = 1.5
SUDDEN_S = 12.0
LEAST_INFORMATION = 0.04  # of what a sweep held at the baseline
USUAL_SWEEPS = 25
SETTLE_SWEEPS = NOISY_SWEEPS = 8
PROOF = 6.0  # the log of a likelihood ratio
LEAD_OFF = "check the lead"


class News(NamedTuple):
    kind: str
    text: str


class Watch:
    def __init__(self, settings: Settings, usual_ms: float, control: bool) -> None:
        self._settings, self._usual_ms, self._control = settings, usual_ms, control
        self._stale_s = max(STALE_S, 3 / settings.stimulus_hz)
        self._test: ChangeTest | None = None
        self._noise: deque[tuple[float, float]] = deque(maxlen=USUAL_SWEEPS)
        self._beliefs: deque[tuple[float, Belief]] = deque(maxlen=1024)
        self._usual_noise = self._usual_mains = self._usual_information = math.nan
        self._proof, self._settling = 0.0, 0
        self._level: State = "acquiring"
        self._last_good_s = math.nan
        self._trouble = self._rejection = ""
        self._reported = False
        self.description = ""

    @property
    def state(self) -> State:
        return "no data" if self._trouble else self._level

    @property
    def detail(self) -> str:
        return self._trouble or self.description

    @property
    def belief(self) -> Belief | None:
        return self._beliefs[-1][1] if self._beliefs and not self._trouble else None

    @property
    def fading(self) -> bool:
        """Whether the last few sweeps hint at a loss, before the test is sure of it."""
        last = [self._beliefs[-back][1] for back in range(1, min(len(self._beliefs), 3) + 1)]
        clear = [belief.sweep_gain for belief in last if belief.information > 6]
        return bool(last) and (last[0].smaller > 0.5 or sum(gain < 0.4 for gain in clear) > 1)

    @property
    def refusing(self) -> bool:
        """Whether the last sweep was turned away."""
        return bool(self._rejection)

    def age_s(self, now_s: float) -> float:
        return now_s - self._last_good_s

    def set_baseline(self, template: Template | None) -> None:
        """None goes back to acquiring."""
        self._test, self._level, self.description = None, "acquiring", ""
        self._beliefs.clear()
        if template:
            limits = self._settings.amplitude_limit_percent, self._settings.latency_limit_percent
            self._test = ChangeTest(template, self._usual_ms, limits[0] / 100, limits[1] / 100)
            self._usual_noise, self._usual_mains = map(median, zip(*self._noise))
            self._usual_information = math.nan
            self._level = "ok"

    def reject(self, reason: str) -> None:
        self._rejection = reason

    def lead_doubt(self, noise_power: float, mains_power: float) -> str:
        """A lead that has come off picks up mains in place of the subject's own activity."""
        self._noise.append((noise_power, mains_power))
        noise, mains = map(median, zip(*list(self._noise)[-3:]))
        hum = mains > 100 * max(self._usual_mains, self._usual_noise)
        off = self._test is not None and (hum or noise < self._usual_noise / 20)
        self._settling = SETTLE_SWEEPS if off else max(self._settling - 1, 0)
        return LEAD_OFF if self._settling else ""

    def objection(self, look: Look, doubt: str) -> str:
        """Why this sweep must not count, if so.

        While the stimulus or the lead is in doubt, a missing response would be a technical
        fault. Sweeps then count only for as long as they prove that the response is there.
        """
        if self._test is None or not doubt:
            self._proof = 0.0
            return ""
        self._proof = min(max(self._proof + self._test.support(look), 0), 2 * PROOF)
        return "" if self._proof > PROOF else doubt

    def add(self, look: Look, now_s: float) -> list[News]:
        """Judge an accepted sweep."""
        self._rejection = ""
        if self._test is None:
            return self._has_data(now_s)
        belief = self._test.add(look)
        self._beliefs.append((now_s, belief))
        if self._too_noisy():
            return self.lacks_data("too noisy")
        if self._control and belief.smaller > (CALM if self._trouble else WARNING):
            return self.lacks_data("peripheral response lost: check the stimulus")
        if self._control and self.fading:
            return []
        return self._has_data(now_s) + self._judge(belief)

    def tick(self, now_s: float) -> list[News]:
        """Notice that sweeps have stopped coming, or never started."""
        waited_s = now_s - 3 if math.isnan(self._last_good_s) else self.age_s(now_s)
        if waited_s > self._stale_s and (self._rejection or not self._trouble):
            return self.lacks_data(self._rejection or "no stimuli")
        return []

    def lacks_data(self, reason: str) -> list[News]:
        self._trouble = reason
        if self._reported:
            return []
        self._reported = True
        return [News("technical", f"no data: {reason}")]

    def sweeps_since_change(self) -> int:
        """Counted back to when the belief last differed clearly from the present one."""
        now_s, now = self._beliefs[-1]
        count = 0
        for then_s, then in reversed(self._beliefs):
            if abs(then.gain - now.gain) > 0.25 or abs(then.delay - now.delay) > 0.05:
                return count + 3 if now_s - then_s < SUDDEN_S else len(self._beliefs)
            count += 1
        return count

    def _has_data(self, now_s: float) -> list[News]:
        news = [News("restored", "sweeps are usable again")] if self._reported else []
        self._last_good_s, self._trouble, self._reported = now_s, "", False
        return news

    def _too_noisy(self) -> bool:
        count = len(self._beliefs)
        if count == 1 or (count <= USUAL_SWEEPS and not self._trouble):
            self._usual_information = median(belief.information for _, belief in self._beliefs)
            return False
        looked = 1 if self._trouble else min(NOISY_SWEEPS, count)
        best = max(self._beliefs[-back][1].information for back in range(1, looked + 1))
        return best < min(LEAST_INFORMATION * self._usual_information, 0.5)

    def _judge(self, belief: Belief) -> list[News]:
        before = self._level
        if belief.beyond > ALARM and belief.warning > CHANGED and not self._control:
            self._level = "alarm"
        elif before == "alarm" and belief.beyond > RECOVERY:
            return []
        elif belief.warning > (WARNING if before == "ok" else CALM):
            self._level = "warning"
        else:
            self._level = "ok"
        if self._level == before:
            return []
        measures = f"amplitude {belief.gain - 1:+z.0%}"
        if belief.gain > 0.2:  # a lost response has no latency
            measures += f", latency {belief.delay:+z.0%}"
        if before == "alarm" or self._level == "ok":
            self.description = "" if self._level == "ok" else "partly recovered"
            return [News("recovery" if before == "alarm" else "normal", measures)]
        self.description = "sudden change" if self._sudden(belief) else "slow drift"
        return [News(self._level, f"{self.description}: {measures}")]

    def _sudden(self, now: Belief) -> bool:
        """Whether most of the change came within the last few seconds of usable sweeps."""
        back = min(round(SUDDEN_S * self._settings.stimulus_hz), len(self._beliefs))
        then = self._beliefs[-back][1]

        def progress(belief: Belief) -> float:
            smaller = (1 - belief.gain) / self._settings.amplitude_limit_percent
            return max(smaller, belief.delay / self._settings.latency_limit_percent)

        return progress(then) < 0.45 * progress(now)
