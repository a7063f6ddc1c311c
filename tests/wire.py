import re
import shlex
from contextlib import contextmanager

import numpy as np

import sephil
from tests.helpers import process


@contextmanager
def simulator(*arguments):
    """`sephil simulate` in its own process, and the options that it says will read it."""
    with process("simulate", *arguments) as child:
        line = child.stdout.readline()
        assert "sephil run" in line, child.stderr.read()
        options = shlex.split(line.partition("sephil run")[2])
        if "--serial" in arguments:
            options[1] = "serial:" + re.search(r"/\S+", child.stdout.readline())[0]
        yield child, options


def recorded(path):
    """The signals in µV, and the stimuli."""
    with sephil.open(path) as recording:
        return recording.microvolts()[:, :2], recording.table("stimuli")[
            ["sample", "site", "reason"]
        ].tolist()


def assert_same_as_in_process(cli, result, path, seconds, *options):
    expected = cli(
        "run",
        "--source",
        "sim",
        "--speed",
        "max",
        "--duration",
        seconds,
        "--out",
        "own.h5",
        "--json",
        *options,
    ).json
    np.testing.assert_array_equal(recorded(path)[0], recorded("own.h5")[0])
    stimuli, own = recorded(path)[1], recorded("own.h5")[1]
    assert stimuli == own, set(stimuli) ^ set(own)
    assert result["traces"][0]["waveform_uv"] == expected["traces"][0]["waveform_uv"]
    assert (result["gaps"], result["samples"]) == (0, 5000 * seconds)


def kinds(result, *wanted):
    return [event["kind"] for event in result["events"] if event["kind"] in wanted]


def first(result, kind):
    return next(event for event in result["events"] if event["kind"] == kind)
