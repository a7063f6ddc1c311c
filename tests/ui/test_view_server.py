"""The view's server, asked as its page asks."""

import json
import socket
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from shutil import copy
from urllib.parse import urlencode

import numpy as np
import psutil
import pytest

import sephil
from sephil.storage import following
from sephil.storage.case import Case
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder
from sephil.ui.view import companion
from sephil.ui.view.server import ViewServer
from tests.helpers import EXAMPLE, ROOT, eventually, record, scene, simulate


@contextmanager
def served(path):
    def ask(name, body=None, headers=(), **query):
        url = f"/{name}?{urlencode({'token': server.token} | query)}"
        with closing(HTTPConnection(*server.server_address)) as link:
            link.request("POST" if body else "GET", url, body and json.dumps(body), dict(headers))
            answer = link.getresponse()
            content = answer.read()
        is_json = "json" in answer.getheader("Content-Type")
        return json.loads(content) if is_json else answer.status

    with Case(Path(path)) as recording, ViewServer(0, False) as server:
        assert server.server_address[0] == "127.0.0.1"
        with server.showing(recording):
            yield ask


def test_nothing_is_given_without_the_token_or_to_another_site():
    move = {"trace": 0, "peak": "P37", "time_s": 0, "baseline": False}
    with served(copy(EXAMPLE, ".")) as ask:
        assert ask("") == ask("page.js") == ask("bokeh.min.js") == 200
        assert ask("", headers={"Host": "localhost:9", "Origin": "http://localhost:9"}) == 200
        for name, body in (("", None), ("page.js", None), ("state", None), ("correct", move)):
            assert ask(name, body, token="") == ask(name, body, token="é") == 403
            for headers in (
                {"Host": "other.example"},
                {"Host": "localhost.other.example:80"},
                {"Origin": "http://other.example"},
                {"Origin": "null"},
            ):
                assert ask(name, body, headers) == 403
        assert ask("../server.py") == ask("state", at="nan") == ask("course", trace=-1) == 400
        assert ask("correct", move | {"latency_ms": 999, "manual": True}) == 400
    assert not list(Path().glob("*.json"))


def test_mistakes_are_named(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert cli("view", EXAMPLE, "--port", taken.getsockname()[1]).refuses("--port")
    assert cli("view", "none.h5").refuses("none.h5")
    assert cli("demo", "--view", "--no-record").refuses("--out")
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert cli("view", EXAMPLE).refuses("[view]") and cli("demo", "--view").refuses("[view]")


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_every_format_version_is_shown_as_it_was_stored(version):
    path = ROOT / f"tests/data/format-{version}.h5"
    with sephil.open(path) as recording, served(path) as ask:
        stored = recording.table("traces/0/estimates")
        state, earlier = ask("state"), ask("state", at=7)["panels"][0]
        assert state["status"] == "ended" and ask("course")["waterfall"]
        assert len(ask("replicates")) == 2 and len(ask("events")) == len(recording.events)
        row = stored[stored["sample"] <= 7 * recording.rate_hz][-1]
    np.testing.assert_allclose(state["panels"][0]["wave"], stored[-1]["waveform_uv"], atol=1e-4)
    np.testing.assert_allclose(earlier["wave"], row["waveform_uv"], atol=1e-4)


def test_a_trend_follows_the_logged_changes():
    with served(EXAMPLE) as ask, sephil.open(EXAMPLE) as recording:
        trend, rows = ask("course"), recording.table("traces/0/measures")
    for time_s, mean in zip(trend["time_s"], trend["changes"][0], strict=True):
        own = 100 * rows["amplitude_change"][np.abs(rows["time_s"] - time_s) < 1.05]
        own = own[np.isfinite(own)]
        assert mean is None or own.min() - 0.01 <= mean <= own.max() + 0.01
        assert (mean is not None) or len(own) < 5


def test_a_live_page_gets_the_newest_reading_and_then_learns_that_nothing_comes(monkeypatch):
    rig, samples = simulate(6)
    pipeline, recorder = sephil.Pipeline(rig.stream, rig.analysis()), Recorder(Path("a.h5"), print)
    recorder.start(Header(rig.stream, pipeline.settings, pipeline.traces, pipeline.montage.labels))
    monkeypatch.setattr(following, "STALL_S", 1000)
    with closing(recorder), served("a.h5") as ask:
        assert ask("state")["status"] == "stalled"
        for part in np.array_split(samples, 4):
            recorder.add_chunk(sephil.Chunk(part))
            recorder.add_records(records := pipeline.process(part))
            newest = [each for each in records if isinstance(each, sephil.Reading)][-1]
            eventually(lambda time_s=newest.time_s: ask("state")["panels"][0]["time_s"] == time_s)
        state = ask("state")
        assert state["status"] == "live"
        np.testing.assert_allclose(
            state["panels"][0]["wave"], newest.estimate.waveform_uv, atol=1e-4
        )
        monkeypatch.setattr(following, "STALL_S", 0)
        assert ask("state")["status"] == "stalled"


def test_a_correction_belongs_to_its_moment_or_its_baseline():
    def latency(**moment):
        return ask("state", **moment)["panels"][0]["peaks"][0]["ms"]

    with served(path := Path(copy(EXAMPLE, "."))) as ask:
        then, final = ask("state", at=27)["panels"][0], latency()
        move = {"trace": 0, "peak": "P37", "baseline": False, "manual": True, "latency_ms": 35.0}
        assert ask("correct", move | {"time_s": then["time_s"] + 0.01}) == 400
        ask("correct", move | {"time_s": then["time_s"]})
        assert (latency(at=27), latency()) == (35, final) and latency(at=29.5) != 35
        ask("correct", move | {"time_s": then["baseline"]["time_s"], "baseline": True})
        ask("correct", move | {"time_s": then["time_s"], "manual": False})
        assert latency(at=27) == then["peaks"][0]["ms"]
        # A lost response has no peak to hold against the corrected baseline, and keeps its fall.
        assert ask("state", at=42)["panels"][0]["alarm"]
        assert " -" in ask("state", at=42)["panels"][0]["said"]
    with Case(path) as recording:
        assert recording.summary().by_corrected_peaks(0).latency == pytest.approx(final / 35 - 1)
    assert path.read_bytes() == EXAMPLE.read_bytes()


def test_spoilt_corrections_are_named_and_hide_nothing():
    Path("example.corrections.json").write_text("{")
    with served(copy(EXAMPLE, ".")) as ask:
        state = ask("state", at=42)
    assert "example.corrections.json" in state["trouble"] and state["panels"][0]["alarm"]


def test_replicates_follow_the_response_and_leave_out_the_other_limbs_pulse():
    with served(ROOT / "tests/data/format-3.h5") as ask:
        halves = np.array(ask("replicates"), float)
        time_ms = np.array(ask("layout")["traces"][0]["time_ms"])
    assert np.isnan(halves[:, np.abs(time_ms - 99) < 1]).all()
    assert np.isfinite(halves[:, time_ms < 95]).all() and not np.allclose(*halves[:, :99])


def write_cap(path):
    """A response that is largest over the left hemisphere, at C3."""
    labels = ["C3", "Cz", "C4", "F3", "Fz", "F4", "P3", "Pz", "P4", "T3", "T4", "Oz", "Fpz"]
    sizes = np.array([1, 0.3, 0, 0.3, 0.1, 0, 0.3, 0.1, 0, 0.3, 0, 0, 0])
    response, _, onsets = scene(sweeps=60, noise_uv=0, gains=3)
    samples = response[:, None] * sizes + np.random.default_rng(0).normal(size=(len(response), 13))
    stream = sephil.Stream(5000, tuple(map(sephil.Channel, labels)), has_markers=True)
    record(
        path,
        stream,
        sephil.Settings(nerve="tibial"),
        [sephil.Chunk(samples, tuple(map(sephil.Marker, onsets)))],
    )


def test_the_scalp_map_is_largest_where_the_response_is():
    write_cap("cap.h5")
    with served("cap.h5") as ask, served(EXAMPLE) as of_no_cap:
        cap, waves, peak = (
            ask("cap"),
            np.array(ask("scalp")["waves"]),
            ask("state")["panels"][0]["peaks"][0],
        )
        row = np.searchsorted(ask("layout")["traces"][0]["time_ms"], peak["ms"])
        assert of_no_cap("cap") is None and len(cap["names"]) == 13
    image = [np.dot(each, waves[:, row]) if each else -np.inf for each in cap["weights"]]
    y, x = (
        np.linspace(-1, 1, cap["pixels"])[list(divmod(np.argmax(image), cap["pixels"]))]
        * cap["extent"]
    )
    assert (x, y) == pytest.approx((-0.45, 0), abs=0.1)


def test_the_companion_does_not_wait_on_its_standard_input():
    with companion.serving(Path("a.h5"), False):
        (child,) = (
            each for each in psutil.Process().children() if companion.__name__ in each.cmdline()
        )
        assert Path(f"/proc/{child.pid}/fd/0").readlink() == Path("/dev/null")
