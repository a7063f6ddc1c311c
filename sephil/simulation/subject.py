"""What a stimulus evokes: the response at each level, and the stimulus artifact."""

import numpy as np

from sephil.core.records import Floats

Peaks = tuple[tuple[float, float, float], ...]  # µV, latency in ms, width in ms
CORTICAL: dict[str, Peaks] = {
    "tibial": ((1.1, 37.3, 2.7), (-0.85, 46, 3.4), (0.6, 59, 5), (-0.5, 77, 9)),
    "median": ((-1.0, 20.2, 1.5), (1.2, 25, 2.2), (-0.6, 34, 3.5), (0.5, 45, 6)),
}
CORTICAL["ulnar"] = tuple((0.8 * uv, ms + 0.7, width) for uv, ms, width in CORTICAL["median"])
FIRST_PEAKS = 2  # of the cortical peaks; the rest are the later waves
_ARM: dict[str, Peaks] = {
    "peripheral": ((1.2, 8.7, 0.45), (-3.5, 9.8, 0.45), (1.6, 11.5, 0.9)),
    "spinal": ((0.4, 9.6, 0.6), (-2.0, 13.4, 0.9), (0.7, 16.5, 1.8)),
    "subcortical": ((0.2, 9.8, 0.6), (0.9, 14.6, 0.9), (-0.6, 18, 2.0)),
}
_LEG: dict[str, Peaks] = {
    "peripheral": ((1.2, 7.4, 0.6), (-3.5, 9, 0.7), (1.6, 11.3, 1.1)),
    "spinal": ((0.2, 18, 1.2), (-1.4, 22, 1.4), (0.5, 27, 2.5)),
    "subcortical": ((0.7, 30, 1.3), (-0.7, 34, 1.8)),
}
RESPONSES = {
    nerve: (_LEG if nerve == "tibial" else _ARM) | {"cortical": peaks}
    for nerve, peaks in CORTICAL.items()
}
RESPONSES["sciatic"] = {"cortical": ((6, 13, 1.5), (-8, 18.5, 2.6), (3, 32, 6), (-1, 55, 10))}
SIZE_VARIATION = 0.2
DEEP_SIZE_VARIATION = 0.05  # below the cortex
LATENCY_VARIATION = 0.008
RECOVERED_MS = {"peripheral": 8, "spinal": 15, "subcortical": 25, "cortical": 90}
HALF_RECRUITED_MA = 12.0  # at a width of 0.3 ms
CHRONAXIE_MS = 0.25
ARTIFACT_UV_PER_MA = 12.0


def wave(peaks: Peaks, time_ms: Floats) -> Floats:
    return waves(peaks, time_ms).sum(axis=1)


def waves(peaks: Peaks, time_ms: Floats) -> Floats:
    """(times, peaks)."""
    height, latency, width = np.array(peaks).T
    return np.exp(-0.5 * ((time_ms[:, None] - latency) / width) ** 2) * height


def recruitment(current_ma: float, width_ms: float) -> float:
    """The share of the nerve that fires: a sigmoid on the strength-duration curve."""
    threshold = HALF_RECRUITED_MA * (1 + CHRONAXIE_MS / width_ms) / (1 + CHRONAXIE_MS / 0.3)
    return float(1 / (1 + np.exp(-7 * (current_ma / threshold - 1))))


def recovery(level: str, since_ms: float) -> float:
    """The share of a level's response that a pulse gets so soon after the one before."""
    return float(np.sin(np.pi / 2 * min(since_ms / RECOVERED_MS[level], 1)))


def artifact(time_ms: Floats, current_ma: float, width_ms: float, step_ms: float) -> Floats:
    """The pulse, averaged over each sample, and the tail as the skin discharges."""
    pulse = np.diff(np.clip(np.append(time_ms[0] - step_ms, time_ms), 0, width_ms)) / step_ms
    after = np.maximum(time_ms - width_ms, 0)
    tail = (0.12 * np.exp(-after / 0.9) + 0.012 * np.exp(-after / 6)) * (after > 0)
    return ARTIFACT_UV_PER_MA * current_ma * (pulse - tail * width_ms / 0.3)
