"""The mean sweep at every electrode whose name tells its place, and how to map it."""

import numpy as np

from sephil.core.records import BAD, Floats, Stream
from sephil.storage.recording import Recording
from sephil.ui.replicates import lead_means
from sephil.ui.view.panels import Json, curve

LEAST_ELECTRODES = 8
MOST_SWEEPS = 200
PIXELS, EXTENT = 48, 1.25  # the nose and the ears lie at 1
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
MONTAGES = ("spherical_1005", "standard_1005")  # the second is for an older MNE
REACH = 0.45  # nothing is drawn further than this from an electrode


class Scalp:
    def __init__(self, recording: Recording) -> None:
        self._recording, self._places = recording, places_of(recording.stream)

    def layout(self) -> Json | None:
        """Each pixel is a weighted sum of the electrodes: a spline through them."""
        if not self._places:
            return None
        from scipy.interpolate import RBFInterpolator

        places, axis = np.array(list(self._places.values())), np.linspace(-EXTENT, EXTENT, PIXELS)
        pixels = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        weights = RBFInterpolator(
            places, np.eye(len(places)), smoothing=1e-4, degree=0, kernel="linear"
        )(pixels)
        is_near = np.linalg.norm(pixels[:, None] - places, axis=2).min(axis=1) < REACH
        is_inside = np.hypot(*pixels.T) <= max(np.hypot(*places.T).max(), 1) + 0.02
        return {
            "names": [self._recording.stream.labels[column] for column in self._places],
            "places": curve(places),
            "pixels": PIXELS,
            "extent": EXTENT,
            "weights": [
                curve(row) if shown else None for row, shown in zip(weights, is_near & is_inside)
            ],
        }

    def averages(self, at: int, sample: int, sweeps: int) -> Json:
        """Against the mean of the electrodes. One that has no usable sweep lies at that mean."""
        leads = list(self._places)
        count, means = lead_means(self._recording, at, sample, min(sweeps, MOST_SWEEPS), leads, 1)
        if not (usable := [own[0] for own in means if own]):
            return {"sweeps": 0, "waves": []}
        common = np.mean(usable, axis=0)
        waves = [(own[0] if own else common) - common for own in means]
        return {"sweeps": count, "waves": list(map(curve, waves))}


def places_of(stream: Stream) -> dict[int, Floats]:
    """For each column, its place as seen from above with the nose up. Empty if it is no cap."""
    names = {
        OLD_NAMES.get(name := each.label.lower().removeprefix("eeg").strip(" ."), name): column
        for column, each in enumerate(stream.channels)
        if each.kind == "signal" and each.group != BAD and each.uv_per_count
    }
    if sum(len(name) < 7 and "-" not in name for name in names) < LEAST_ELECTRODES:
        return {}  # without the time that MNE takes to load
    from mne.channels import get_builtin_montages, make_standard_montage

    montage = make_standard_montage(
        next(each for each in MONTAGES if each in get_builtin_montages())
    )
    places = {}
    for label, (x, y, z) in montage.get_positions()["ch_pos"].items():
        if label.lower() in names:
            from_vertex, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
            places[names[label.lower()]] = from_vertex * np.array([np.cos(angle), np.sin(angle)])
    return places if len(places) >= LEAST_ELECTRODES else {}
