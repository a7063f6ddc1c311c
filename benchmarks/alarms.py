"""False alarms beside delay over 24 simulated hours, for sephil and for a moving average."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import signal

import sephil
from benchmarks import output
from sephil.core.records import Floats
from sephil.runner.threads import single_threaded
from sephil.simulation.rig import Rig, RigSettings
from sephil.simulation.scenarios import STEADY, Limb, Scenario

QUIET_S, AFTER_S = 1200, 60  # each session: nothing happens, and then one change
BASELINE_SWEEPS, AVERAGED = 200, 128
LEVELS_DB = (-5, -10, -15)
CHANGES = {"loss": (0, 1), "drop to 35%": (0.35, 1), "delay of 15%": (1, 1.15)}
BAND = signal.butter(2, (30, 300), "bandpass", fs=5000, output="sos")


def moving_average_alarms(primary: Floats, onsets: Floats) -> list[float]:
    """The 50% / 10% rule, with peaks sought near the true ones, and rejection at ±50 µV."""
    primary = primary.copy()
    for onset in onsets:
        primary[onset - 2 : onset + 15] = np.linspace(primary[onset - 3], primary[onset + 15], 17)
    sweeps = signal.sosfiltfilt(BAND, primary)[onsets[:, None] + np.arange(165, 300)]
    kept = np.abs(sweeps).max(axis=1) < 50

    def measure(start: int, stop: int) -> tuple[int, float]:
        wave = sweeps[start:stop][kept[start:stop]].mean(axis=0)
        top = int(wave[:60].argmax())
        return 165 + top, wave[top] - wave[top:].min()

    latency, amplitude = measure(0, BASELINE_SWEEPS)
    stops = np.arange(BASELINE_SWEEPS, len(sweeps), 5)
    now = np.array([measure(stop - AVERAGED, stop) for stop in stops])
    bad = (now[:, 0] > 1.1 * latency) | (now[:, 1] < 0.5 * amplitude)
    return (onsets[stops[np.diff(bad.astype(int), prepend=0) > 0]] / 5000).tolist()


def session(seed: int) -> tuple[int, str, dict[str, list[float]]]:
    level_db, change = LEVELS_DB[seed % 3], list(CHANGES)[seed // 3 % 3]
    gain, delay = ((*STEADY, (QUIET_S, 1), (QUIET_S + 0.01, factor)) for factor in CHANGES[change])
    rig = Rig(RigSettings(Scenario(limbs=(Limb(gain=gain, delay=delay),), snr_db=level_db), seed))
    with single_threaded():
        samples = rig.stream.scaled(
            np.concatenate([rig.read(5000) for _ in range(QUIET_S + AFTER_S)])
        )
    onsets = np.flatnonzero(np.diff(samples[:-1000, 2]) > 0) + 1
    events = sephil.monitor(
        samples[:, 0], samples[:, 1], onsets, baseline_sweeps=BASELINE_SWEEPS
    ).events
    own = [event.time_s for event in events if event.kind == "alarm"]
    return (
        level_db,
        change,
        {"sephil": own, "moving average": moving_average_alarms(samples[:, 0], onsets)},
    )


def main(hours: float = 24) -> None:
    with ProcessPoolExecutor() as pool:
        sessions = list(pool.map(session, range(round(hours * 3600 / QUIET_S))))
    rows = []
    for level_db in LEVELS_DB:
        own = [(change, alarms) for level, change, alarms in sessions if level == level_db]
        quiet_h = len(own) * (QUIET_S - BASELINE_SWEEPS / 5.1 - 2) / 3600
        for name in ("sephil", "moving average"):
            delays = [
                [
                    min((t - QUIET_S for t in alarms[name] if t >= QUIET_S), default=np.inf)
                    for kind, alarms in own
                    if kind == change
                ]
                for change in CHANGES
            ]
            false = sum(t < QUIET_S for _, alarms in own for t in alarms[name])
            missed = f"{np.isinf(np.concatenate(delays)).sum()} of {len(own)}"
            rows.append(
                (
                    level_db,
                    name,
                    *(f"{np.median(each):.1f}" for each in delays),
                    missed,
                    f"{false / quiet_h:.2f}",
                )
            )
    output.table(
        "alarms",
        ("SNR, dB", "monitor", *(f"{c}, s" for c in CHANGES), "missed", "false an hour"),
        rows,
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
