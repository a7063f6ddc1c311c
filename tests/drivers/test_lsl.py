"""Through the real liblsl. conftest.py keeps it on loopback."""

import gc
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import types
from contextlib import closing

import numpy as np
import pytest

import sephil
from sephil.drivers.lsl import amplifier, library
from sephil.drivers.lsl.amplifier import LslAmplifier
from sephil.drivers.lsl.outlets import outlet
from sephil.intake.channels import Amplifier
from tests import wire
from tests.helpers import SEPHIL, TIBIAL, eventually, process, recorded_samples


@pytest.fixture
def serve(request):
    gc.collect()  # an earlier test's outlets may linger in a traceback

    def make(
        name="amp",
        channels=({"label": "Cz", "unit": "uV"},),
        kind="EEG",
        dtype="float32",
        rate_hz=5000,
        source_id=None,
    ):
        own = f"{request.node.name} {name}" if source_id is None else source_id
        return outlet(
            library.load(), name, kind, dtype, list(channels), rate_hz=rate_hz, source_id=own
        )

    return make


def read(source, count):
    chunks = []
    eventually(
        lambda: chunks.extend(source.read()) or sum(len(c.samples) for c in chunks) >= count, 30
    )
    return chunks


@pytest.mark.parametrize("triggers", ["levels", "brainamp", "markers"])
def test_the_wire_gives_the_same_samples_and_sweeps(cli, triggers):
    with wire.simulator("--lsl", "rig", "--triggers", triggers, "--speed", 8) as (_, options):
        result = cli("run", *options, "--duration", 6, "--out", "wire.h5", "--json").json
    assert any("less exact" in event["text"] for event in result["events"]) == (
        triggers == "markers"
    )
    wire.assert_same_as_in_process(cli, result, "wire.h5", 6)


def test_silence_loss_and_a_restart_are_logged_and_the_run_goes_on(cli):
    faults = ("--fault", "stall@3+1.2", "--fault", "drop@5", "--fault", "restart@8+3")
    with wire.simulator("--lsl", "rig", "--speed", 3, *faults) as (_, options):
        result = cli("run", *options, "--duration", 11, "--no-record", "--json").json
    assert wire.first(result, "technical")["sample"] == pytest.approx(15_000, abs=250)
    assert "no samples" in wire.first(result, "technical")["text"]
    gaps = [event for event in result["events"] if event["kind"] == "gap"]
    assert [gap["time_s"] for gap in gaps] == pytest.approx([5, 8], abs=0.15)
    assert "about 500 samples" in gaps[0]["text"]
    assert result["accepted"] > 38 and result["traces"][0]["state"] != "no data"


def test_a_restart_at_another_rate_ends_the_run_and_keeps_the_recording(cli):
    with wire.simulator("--lsl", "rig", "--speed", 2, "--fault", "reformat@2+0.2") as (_, options):
        outcome = cli("run", *options, "--duration", 60, "--out", "wire.h5")
    assert outcome.status == 1 and "2500 Hz" in outcome.err
    assert 9000 < recorded_samples("wire.h5") <= 10_000


def test_a_frozen_receiver_loses_nothing(cli):
    with (
        wire.simulator("--lsl", "rig", "--speed", 6, "--duration", 16) as (sender, options),
        process("run", *options, "--duration", 16, "--out", "wire.h5", "--json") as receiver,
    ):
        eventually(lambda: recorded_samples("wire.h5"))
        receiver.send_signal(signal.SIGSTOP)
        with closing(LslAmplifier("rig", Amplifier(), None)) as other:
            read(other, 10_000)
        receiver.send_signal(signal.SIGCONT)
        result = json.loads(receiver.communicate()[0])
        assert sender.wait() == 0
    wire.assert_same_as_in_process(cli, result, "wire.h5", 16)


def test_an_overflow_is_a_gap(serve, monkeypatch):
    monkeypatch.setattr(amplifier, "BUFFER_S", 5)
    sender = serve(rate_hz=1000)
    with closing(LslAmplifier("amp", Amplifier(), None)) as source:
        sender.push_chunk(np.arange(1000, dtype="float32")[:, None], 100.999)
        chunks = read(source, 1000)
        sender.push_chunk(np.arange(1000, 60_000, dtype="float32")[:, None], 159.999)
        eventually(lambda: chunks.extend(source.read()) or chunks[-1].samples[-1, 0] > 59_000)
    jumps = [b.samples[0, 0] - a.samples[-1, 0] - 1 for a, b in itertools.pairwise(chunks)]
    assert sum(jumps) > 10_000
    assert all(chunk.gap for chunk, jump in zip(chunks[1:], jumps) if jump > 20)


def test_one_stall_costs_one_search_and_no_lasting_lag(serve, monkeypatch):
    sender, searches, now_s = serve(), [], [0.0]

    def slow_search(self, wait_s=0.0):
        searches.append(wait_s)
        now_s[0] += wait_s
        return False

    clock = types.SimpleNamespace(monotonic=lambda: now_s[0], sleep=lambda _: None)
    monkeypatch.setattr(amplifier, "time", clock)
    with closing(LslAmplifier("amp", Amplifier(), None)) as source:
        monkeypatch.setattr(amplifier.Inlet, "restarted", slow_search)
        now_s[0] += 2
        sender.push_chunk(np.zeros((25_000, 1), "float32"))
        read(source, 25_000)
    assert sum(searches) == 1


def test_it_reconnects_to_a_stream_without_a_source_id(serve):
    sender = serve(source_id="")
    with closing(LslAmplifier("type=EEG", Amplifier(), None)) as source:
        sender.push_chunk(np.zeros((5000, 1), "float32"))
        read(source, 5000)
        sender = serve(source_id="")
        eventually(lambda: source.read() or sender.have_consumers(), 30)
        sender.push_chunk(np.ones((5000, 1), "float32"))
        assert read(source, 5000)[0].gap.reason == "the amplifier restarted"


def test_labels_scales_and_triggers_come_from_the_metadata(serve):
    channels = [
        {"label": "a", "unit": "volts"},
        {"label": "b", "unit": "-3"},
        {"label": "c", "unit": "microvolts", "scaling_factor": "0.1"},
        {},
        {"label": "Trig1", "unit": "microvolts", "type": "Trigger"},
        {"label": "Markers", "type": "EEG"},
    ]
    _sender = serve(channels=channels, dtype="int32", source_id="abc")
    with closing(LslAmplifier("id=abc", Amplifier(), None)) as source:
        found = [(each.label, each.uv_per_count, each.kind) for each in source.stream.channels]
    scales = [("a", 1e6), ("b", 1e3), ("c", 0.1), ("CH4", None)]
    assert found == [(*each, "signal") for each in scales] + [
        (n, None, "trigger") for n in ("Trig1", "Markers")
    ]


@pytest.mark.parametrize(
    ("name", "markers"),
    [
        ("actiCHamp-1234", "actiCHampMarkers-1234"),
        ("EE225-0", "EE225-0_markersMarkers"),
        ("Live", "Live-DeviceTrigger"),
    ],
)
def test_a_vendors_marker_stream_is_found(serve, name, markers):
    marks = {"kind": "Markers", "dtype": "string", "rate_hz": 0}
    senders = serve(name), serve(markers, **marks), serve("actiCHampMarkers-9", **marks)
    with closing(LslAmplifier(name, Amplifier(), None)) as source:
        assert source.stream.has_markers and eventually(senders[1].have_consumers)
        assert not senders[2].have_consumers()


def test_an_old_liblsl_gets_the_configuration_as_a_file(monkeypatch):
    def too_old(text):
        raise NotImplementedError

    monkeypatch.setitem(sys.modules, "pylsl", types.SimpleNamespace(set_config_content=too_old))
    monkeypatch.setenv("LSLAPICFG", os.environ["LSLAPICFG"])  # so that it is put back
    library.load(peers=("localhost",))
    with open(os.environ["LSLAPICFG"]) as file:
        assert file.read() == library.configuration(False, ("localhost",))


def test_a_missing_scale_is_asked_for(serve, cli):
    _sender = serve(channels=[{"label": "Cz"}])
    assert cli("run", *TIBIAL, "--source", "lsl:amp").refuses("--uv-per-count", "Cz")
    assert not os.listdir("recordings")


def test_twins_are_refused_and_listed(serve, cli):
    _senders = (
        serve(source_id="old"),
        serve(source_id="new"),
        serve("marks", kind="Markers", dtype="string", rate_hz=0),
    )
    assert cli("run", *TIBIAL, "--source", "lsl:amp").refuses("id=old", "id=new", "s old")
    listed = cli("devices", "--json").json["lsl"]
    assert [(each["source"], each["channels"]) for each in listed] == [("lsl:amp", ["Cz"])] * 2 + [
        ("lsl:marks", ["CH1"])
    ]


def test_not_found_says_what_is_there_and_how_to_look_further(serve, cli, monkeypatch):
    monkeypatch.setattr(library, "SEARCH_S", 0)
    _sender = serve()
    assert cli("run", *TIBIAL, "--source", "lsl:other").refuses(
        "lsl:other", "'amp'", "--lsl-network", "--lsl-peer"
    )
    assert cli("run", *TIBIAL, "--source", "lsl:amp", "--trigger", "markers").refuses("the markers")


def test_results_are_published():
    pylsl = library.load()
    with process("run", "--source", "sim", "--speed", 4, "--publish", "sep", "--no-record"):
        found = [
            eventually(lambda n=n: pylsl.resolve_byprop("name", n, timeout=1))[0]
            for n in ("sep-Measures", "sep-Events")
        ]
        measures, events = (amplifier.Inlet(pylsl, each, bool) for each in found)
        assert (
            json.loads(eventually(lambda: events.pull(1)[0].tolist())[0][0])["kind"] == "baseline"
        )
        latency_ms, *_ = eventually(lambda: [row for row in measures.pull(1)[0] if row[-1] == 1])[0]
    assert (
        latency_ms == pytest.approx(37, abs=1.5)
        and found[0].nominal_srate() == found[1].nominal_srate() == 0
    )


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_by_default_nothing_is_sent_beyond_loopback(tmp_path):
    environment = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"} | {
        "HOME": str(tmp_path)
    }
    trace = ["strace", "-f", "-o", "calls", "-e", "trace=sendto,sendmsg,connect,setsockopt"]
    done = subprocess.run(
        [*trace, *SEPHIL, "devices"], env=environment, capture_output=True, text=True
    )
    calls = (tmp_path / "calls").read_text()
    addressed = [line for line in calls.splitlines() if "sin_addr" in line or "sin6_addr" in line]
    assert (
        addressed and all('"127.0.0.1"' in line for line in addressed) and "MEMBERSHIP" not in calls
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_a_mistake_cannot_open_the_configuration(monkeypatch):
    assert library.configuration(False, ()) is None  # ours, from conftest.py
    with pytest.raises(sephil.InputError, match="no host name"):
        library.configuration(False, ("a}\n#",))
    monkeypatch.setenv("LSLAPICFG", sys.prefix)
    with pytest.raises(sephil.InputError, match="not a file"):
        library.configuration(False, ())
