"""Have every kernel compiled and loaded before a source opens, so that none stalls a live run."""

import gc
import json
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
from numba.core import event

from sephil.core.records import Channel, Chunk, Stream
from sephil.core.settings import Settings
from sephil.extraction.auto.grid import Grid
from sephil.extraction.auto.mains import Lines, MainsTracker
from sephil.extraction.autoregression import lagged_products
from sephil.extraction.matching import DELAYS, FORMS, Match
from sephil.extraction.published.methods import METHODS
from sephil.monitoring.change import ChangeTest
from sephil.monitoring.course import course_of
from sephil.pipeline import Pipeline
from sephil.runner.feeding import feed
from sephil.storage.recorder import module_process

RATE_HZ = 5000  # the usual one, so that most runs find their model built
SECONDS = 5
LOST_S = 3.4


def warm_up(settings: Settings) -> None:
    """Some kernels are compiled for their size, so this uses as many references as the run may."""
    if settings.method.removesuffix("+wavelet") not in METHODS:  # it is none of ours
        settings = replace(settings, method="auto", parameters={})
    named = settings.primary or settings.reference or settings.levels
    sites = [len(set(site.reference)) for site in settings.sites if site.reference is not None]
    controls = [0 for site in settings.sites if site.control is not None]
    counts = {len(set(settings.reference)), *sites, *controls} if named else {0, 1, 2}
    for references in {1} if settings.method == "auto" else counts:
        _run_once(settings.method, json.dumps(settings.parameters, default=float), references)


@cache
def _run_once(method: str, parameters: str, references: int) -> None:
    labels = [f"lead {number}" for number in range(references + 1)]
    channels = (*map(Channel, labels), Channel("TRIG", None, "trigger"))
    samples = np.random.default_rng(0).normal(size=(SECONDS * RATE_HZ, len(channels)))
    time_ms = np.arange(len(samples)) * 1e3 / RATE_HZ % 200
    is_kept = np.arange(len(samples)) < LOST_S * RATE_HZ  # so that an alarm's kernels run too
    samples[:, 0] += 5 * np.exp(-(((time_ms - 37) / 4) ** 2)) * is_kept + 200 * (time_ms < 0.5)
    samples[:, -1] = 4.5 * (time_ms < 1)  # an analogue trigger has a kernel
    plain = Settings(
        primary=tuple(labels[:1]), reference=tuple(labels[1:]), nerve="tibial", baseline_sweeps=13
    )
    settings = replace(plain, method=method, parameters=json.loads(parameters))
    feed(Pipeline(Stream(RATE_HZ, channels), settings), [Chunk(samples)])


@contextmanager
def sharing_compilation(on_start: Callable[[], None]) -> Iterator[None]:
    """If a kernel must be compiled, a second process compiles the last stages to disk meanwhile."""
    helpers: list[subprocess.Popen[bytes]] = []

    class FirstCompilation(event.Listener):
        def on_start(self, _: event.Event) -> None:
            if not helpers:
                on_start()
                helpers.append(module_process(__name__))

        def on_end(self, _: event.Event) -> None:
            pass

    try:
        with event.install_listener("numba:compile", FirstCompilation()):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.communicate()


def compile_last_stages() -> None:
    settings = Settings(nerve="tibial")
    response = settings.response(settings.all_sites[0], "cortical", adjusted=False, inverted=False)
    lines = Lines(Grid(response, RATE_HZ, settings.blanked_ms, settings.low_hz))
    samples = np.ones((1, len(lines.time_ms), 1))
    usable = np.ones((1, 1), bool)
    MainsTracker(lines, 1).estimate(samples, usable, np.zeros(1), True, usable[0])
    lagged_products(samples, np.ones(samples.shape[:2], bool), 1)
    match = Match(*np.ones((2, 1, FORMS * len(DELAYS))))
    test = ChangeTest(1, (0.5, 0.1), settings.stimulus_hz)
    test.add(np.zeros(1, int), match, 0.0)
    course_of(match, test.posterior(0), test.posterior(0), settings.stimulus_hz)


if __name__ == "__main__":
    gc.disable()  # it lives for seconds, and the compiler makes many objects
    compile_last_stages()
