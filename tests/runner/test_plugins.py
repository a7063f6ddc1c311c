"""A user's own methods and devices, as objects and from a package that is installed."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import sephil
from tests.helpers import ROOT, SEPHIL, Outcome, analyse_arrays, scene

PACKAGE = """
import numpy as np
import sephil
from tests.runner.bench import Bench

bench = Bench()

class Subtract:
    def __init__(self, share=1):
        self.share = float(share)

    def process(self, primary, references):
        return primary - self.share * references.sum(axis=1)

def device(address):
    open("opened.txt", "a").write(address)
    return bench
"""
ENTRY_POINTS = """
[sephil.methods]
subtract = lab_parts:Subtract
broken = lab_parts:Missing
[sephil.sources]
bench = lab_parts:device
[sephil.stimulators]
bench = lab_parts:device
"""


class Subtract:
    calls = 0

    def process(self, primary, references):
        self.calls += 1
        return primary - references[:, 0]


@pytest.mark.parametrize("kind", ["object", "class", "function"])
def test_an_own_method_is_the_average_of_what_it_cleans_in_arrays_and_live(kind):
    own = Subtract()
    method = {"object": own, "class": Subtract, "function": lambda: Subtract()}[kind]
    primary, reference, onsets = scene()
    found = sephil.extract(primary, reference, onsets, 5000, "tibial", method)
    plain = sephil.extract(primary - reference, None, onsets, 5000, "tibial", "average")
    np.testing.assert_allclose(found.waveform_uv, plain.waveform_uv, atol=1e-6)
    assert bool(own.calls) == (kind == "object")
    live = analyse_arrays(primary, reference, onsets, method=method)[0].estimates[0]
    np.testing.assert_allclose(live.waveform_uv, plain.waveform_uv, atol=1e-6)


def test_a_method_or_a_device_that_is_none_is_refused():
    class Short:
        def process(self, primary, references):
            return primary[1:]

    for method, told in ((Short(), "for each of the"), (object(), "lacks process")):
        with pytest.raises(sephil.InputError, match=told):
            sephil.extract(*scene(), 5000, "tibial", method)
    with pytest.raises(sephil.InputError, match="lacks stream"):
        sephil.connect(object(), nerve="tibial")


def installed(*arguments, points):
    """A command, after the package has been put into a folder as pip would."""
    info = Path("site", "lab_parts-1.0.dist-info")
    info.mkdir(parents=True, exist_ok=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-parts\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(points)
    Path("site", "lab_parts.py").write_text(PACKAGE)
    paths = {"PYTHONPATH": os.pathsep.join(map(str, ("site", ROOT)))}
    done = subprocess.run(
        [*SEPHIL, *map(str, arguments)],
        env=os.environ | paths,
        capture_output=True,
        text=True,
        check=False,
    )
    return Outcome(done.returncode, done.stdout, done.stderr)


def test_an_installed_package_adds_a_method_a_source_and_a_stimulator():
    sound = ENTRY_POINTS.replace("broken = lab_parts:Missing\n", "")
    devices = "--source", "bench:A", "--stimulator", "bench:B", "--arm", "--most-ma", 30
    leads = "--nerve", "median", "--primary", "scalp", "--level", "Erb=peripheral"
    method = "--method", "subtract", "--param", "share=0.5", "--sweeps", 20
    exam = installed(
        "exam", *devices, *leads, *method, "--out", "a.h5", "--json", points=sound
    ).json
    assert Path("opened.txt").read_text() == "BA"
    assert exam["traces"][0]["latency_ms"] == pytest.approx(20, abs=0.7)
    stretch = "a.h5", "--duration", 4, "--primary", "scalp", "--json"
    assert "subtract" in installed("compare", *stretch, points=sound).json["methods"]
    broken = installed("extract", "a.h5", "--method", "broken", points=ENTRY_POINTS)
    assert broken.refuses("plug-in 'broken' cannot be loaded")
