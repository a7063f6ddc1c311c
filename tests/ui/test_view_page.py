"""The view in headless Chromium; or in Firefox, with SEPHIL_BROWSER=firefox."""

import base64
import io
import json
import os
import re
import signal
from pathlib import Path
from shutil import copy

import numpy as np
import psutil
import pytest
from matplotlib.image import imread
from pypdf import PdfReader
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.pointer_input import PointerInput

import sephil
from benchmarks.browser import chromium, firefox, is_installed, viewing
from sephil.storage.case import Case
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder
from tests.helpers import EASY, EXAMPLE, eventually, process, record, simulate, with_notes
from tests.ui.test_view_server import write_cap

pytestmark = pytest.mark.skipif(not is_installed(), reason="needs chromium and chromedriver")
PANEL = "page.panels[0]"
WRITTEN = """(() => {  // all the text of a saved picture
    const texts = [], pen = CanvasRenderingContext2D.prototype, { fillText } = pen;
    pen.fillText = (text) => texts.push(text);
    pictureOf(page);
    pen.fillText = fillText;
    return texts.join(" ") })()"""
IN_FIREFOX = os.environ.get("SEPHIL_BROWSER") == "firefox"


class Tab:
    def __init__(self, browser):
        self.browser = browser

    def open(self, address):
        self.browser.get("about:blank")
        self.errors()
        self.browser.get(address)
        eventually(lambda: self.get("!!page.course"))

    def errors(self):
        return [] if IN_FIREFOX else self.browser.get_log("browser")

    def resize(self, width, height):
        if IN_FIREFOX:
            self.browser.set_window_size(width, height + 90)
        else:
            size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
            self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def tab_to(self, selector):
        for _ in range(60):
            if self.get(f"document.activeElement.matches({selector!r})"):
                return
            self.press(Keys.TAB)
        pytest.fail(f"the Tab key never reaches {selector}")

    def settle(self):
        """Until every chart has the size of its frame."""
        parts = "[...page.panels, ...page.courses]"
        sizes = "chart.view.frame.bbox.height - chart.frame.getBoundingClientRect().height"
        eventually(lambda: self.get(f"{parts}.every(({{chart}}) => Math.abs({sizes}) < 2)"))

    def get(self, expression):
        return self.browser.execute_script(f"return {expression}")

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, selector):
        return self.get(f"document.querySelector({selector!r}).textContent")

    def wait_for(self, selector, text):
        eventually(lambda: text in self.text(selector))

    def pointer_at(self, chart, x):
        """By Bokeh's own scale, so that the frame laid over it is checked too."""
        corner = self.get(f"{chart}.view.el.getBoundingClientRect().toJSON()")
        left = corner["left"] + self.get(f"{chart}.view.frame.x_scale.compute({x})")
        top = corner["top"] + self.get(f"{chart}.view.frame.bbox.bottom") - 8
        actions = ActionChains(self.browser, duration=0)
        actions.w3c_actions.pointer_action.move_to_location(round(left), round(top))
        return actions

    def drag(self, selector, ms):
        ActionChains(self.browser, duration=0).click_and_hold(self.find(selector)).perform()
        self.pointer_at(f"{PANEL}.chart", ms).release().perform()


@pytest.fixture(scope="module")
def tab():
    with (firefox if IN_FIREFOX else chromium)() as browser:
        yield Tab(browser)


def test_a_finished_case_is_read_stepped_through_and_corrected(tab):
    with viewing(copy(EXAMPLE, ".")) as (_, address):
        tab.open(address)
        assert tab.text(".badge") == "was ok" and not tab.text("#stale")
        eventually(lambda: tab.get(f"{PANEL}.chart.lines.data.xs.length") == 6)
        tab.pointer_at(f"{PANEL}.chart", 44).perform()
        uv = tab.get(f"{PANEL}.data.wave[{PANEL}.trace.time_ms.indexOf(44)]")
        assert tab.text(".readout") == f"44.0 ms, {uv:.2f} µV"

        top = tab.get(f"{PANEL}.chart.figure.y_range.end")
        tab.find("#negative").click()
        tab.find("#gain option[value='2']").click()
        assert tab.get(f"{PANEL}.chart.figure.y_range.end") == -top / 2
        tab.find("#gain option[value='1']").click()

        tab.pointer_at("page.courses[0].chart", 42).click().perform()
        tab.wait_for(".badge", "▲ ALARM")
        assert tab.get("page.at") == pytest.approx(42, abs=0.1)
        tab.pointer_at("page.courses[0].chart", 27).click().perform()
        tab.wait_for(".badge", "was ok")
        tab.find("#correct").click()
        tab.settle()
        tab.drag(".handle", 34)
        tab.wait_for("#corrections", "P37 at 34.0 ms")
        logged = tab.text(".said")
        tab.find("#target option[value='baseline']").click()
        tab.drag(".handle", 40)
        tab.wait_for(".by-hand", "latency -15%")
        assert tab.text(".said") == logged and "(manual)" in tab.text(".before")
        saved = json.loads(Path("example.corrections.json").read_text())["corrections"]
        assert [(each["latency_ms"], each["baseline"]) for each in saved] == [
            (34, False),
            (40, True),
        ]

        tab.pointer_at(f"{PANEL}.chart", 30).click_and_hold().perform()
        tab.pointer_at(f"{PANEL}.chart", 50).release().perform()
        assert tab.get(f"page.timeRange({PANEL})") == pytest.approx([30, 50], abs=0.2)
        assert tab.errors() == []


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    with viewing(copy(EXAMPLE, tmp_path_factory.mktemp("case"))) as (_, address):
        yield address


def test_an_event_or_a_line_of_the_waterfall_shows_its_own_reading(tab, example):
    tab.open(example)
    shown = {"baseline": "was ok", "warning": "! warning", "alarm": "▲ ALARM"}
    kinds = tab.get("page.events.map((each) => each.kind).reverse()")
    assert {"baseline", "alarm", "recovery"} <= set(kinds)
    for kind, button in zip(kinds, tab.browser.find_elements("css selector", "#events button")):
        button.click()
        eventually(lambda: tab.get("page.heardOf === page.at"))
        assert tab.text(".badge") == shown.get(kind, tab.text(".badge"))
        assert kind != "recovery" or "ALARM" not in tab.text(".badge")
    tab.get("page.goTo(null)")
    eventually(lambda: tab.get("page.heardOf") is None)
    tab.settle()
    rows = tab.get("page.course.waterfall.map(({time_s, state}) => [time_s, state])")
    time_s = next(time_s for time_s, state in rows if state == "alarm")
    chart, actions = "page.courses[2].chart", ActionChains(tab.browser, duration=0)
    corner = tab.get(f"{chart}.view.el.getBoundingClientRect().toJSON()")
    top = corner["top"] + tab.get(f"{chart}.view.frame.y_scale.compute({time_s - 0.3})")
    actions.w3c_actions.pointer_action.move_to_location(round(corner["right"] - 40), round(top))
    actions.click().perform()
    eventually(lambda: tab.get(f"{PANEL}.data.time_s") == time_s)


def test_correcting_is_a_mode_with_undo_and_a_list_and_refuses_the_wrong_order(tab):
    with viewing(copy(EXAMPLE, ".")) as (server, address):
        tab.open(address)
        tab.drag(".handle", 60)
        assert tab.get(f"page.timeRange({PANEL})[1]") == pytest.approx(60, abs=0.3)
        tab.get(f"page.zoomTo({PANEL}, null)")
        tab.find("#correct").click()
        tab.settle()
        assert tab.find("#correcting").is_displayed()
        tab.drag(".handle", 70)
        tab.wait_for("#message", "NOT SAVED. P37 at 70.0 ms would not come before N45")
        tab.find("#automatic").click()
        tab.wait_for("#message", "nothing was changed")
        assert not list(Path().glob("*.json"))
        tab.drag(".handle", 34)
        tab.wait_for("#corrections", "P37 at 34.0 ms")
        eventually(lambda: tab.find("#undo").is_enabled())
        tab.find("#undo").click()
        eventually(lambda: not tab.text("#corrections"))
        tab.find("#interpretation").send_keys("A <b>brief</b> loss.")
        tab.find("#keep").click()
        eventually(lambda: "brief" in Path("example.corrections.json").read_text())

        top = tab.get("document.getElementById('grid').getBoundingClientRect().top")
        server.kill()
        tab.wait_for("#stale", "server does not answer")
        assert tab.get("document.getElementById('grid').getBoundingClientRect().top") == top
        tab.find("#earlier").click()
        eventually(lambda: tab.get("page.at") is None)
        assert tab.get(f"{PANEL}.chart.lines.data.xs.length") > 3 and "P37" in tab.text(".said")
        assert "sephil view example.h5" in tab.text("#stale")


def test_the_keyboard_alone_finds_a_place_and_the_address_keeps_it(tab, example):
    tab.open(example)
    tab.tab_to("#time")
    tab.press("0:42", Keys.ENTER)
    tab.wait_for(".badge", "ALARM")
    tab.tab_to(".panel")
    tab.press(Keys.ARROW_RIGHT, "+")
    zoom, said = tab.get(f"page.timeRange({PANEL})"), tab.text(".said")
    assert zoom[1] - zoom[0] == pytest.approx(50, abs=0.5) and "µV" in tab.text(".readout")
    assert "baseline" in tab.text(".before")
    assert re.search(r"-\d\d±\d+%", said)[0] + ", ▲ ALARM" in tab.text("#amplitude .readout")
    tab.tab_to("#events button")
    tab.open(tab.browser.current_url)
    assert (tab.get("page.at"), tab.text(".said")) == (42, said)
    assert tab.get(f"page.timeRange({PANEL})") == pytest.approx(zoom, abs=0.01)


def test_a_moment_can_be_saved_or_printed_and_a_tablet_is_wide_enough(tab, example):
    tab.open(f"{example}#at=42")
    tab.get("HTMLAnchorElement.prototype.click = function () { window.saved = this.href }")
    tab.find("#picture").click()
    drawn = tab.get(WRITTEN)
    assert "plain average" in drawn and re.search(r"20\d\d-\d\d-\d\d", drawn) and "ALARM: " in drawn
    picture = imread(io.BytesIO(base64.b64decode(tab.get("window.saved").partition(",")[2])))
    assert (picture[:, :, 2] - picture[:, :, 0] > 0.5).sum() > 1000  # the estimate is blue
    (printed,) = PdfReader(io.BytesIO(base64.b64decode(tab.browser.print_page()))).pages
    assert (
        printed.images
        and "ALARM" in printed.extract_text()
        and "Save picture" not in printed.extract_text()
    )
    tab.open(f"{example}#at=27")
    assert "ALARM" not in tab.get(WRITTEN)
    tab.resize(820, 1100)
    try:
        tab.open(example)
        rights = "[...document.querySelectorAll('button, select, section, .panel')]"
        assert tab.get(f"Math.max(...{rights}.map((e) => e.getBoundingClientRect().right))") <= 820
        assert tab.find(".panel").size["width"] > 750
    finally:
        tab.resize(1600, 1000)


def test_a_page_whose_analysis_lags_says_so_and_is_never_ok(tab):
    rig, samples = simulate(15, EASY)
    pipeline, recorder = sephil.Pipeline(rig.stream, rig.analysis()), Recorder(Path("a.h5"), print)
    recorder.start(Header(rig.stream, pipeline.settings, pipeline.traces, pipeline.montage.labels))
    recorder.add_chunk(sephil.Chunk(samples))
    recorder.add_records(pipeline.process(samples))

    def after_more(count, selector):
        recorder.add_chunk(sephil.Chunk(samples[:count]))  # which the analysis never gets
        return tab.text(selector)

    try:
        with viewing("a.h5") as (_, address):
            tab.open(address)
            eventually(lambda: after_more(1, ".badge") == "ok")
            eventually(lambda: re.search(r"analysis is \d+ s behind", after_more(5000, "#stale")))
            assert tab.text(".badge") != "ok" and "LIVE" not in tab.text("#status")
    finally:
        recorder.close()


def test_notes_stay_text_and_a_stopped_server_is_noticed(tab):
    note = "<img src=x onerror=alert(1)> $$x$$ 左"
    with_notes("a.h5", note, subject="<b>S</b>")
    with viewing("a.h5") as (server, address):
        tab.open(address)
        assert tab.text("#events .note").endswith(note) and "<b>S</b>" in tab.text("#file")
        assert tab.get("document.querySelectorAll('img').length") == 0
        assert note in tab.find("#amplitude .mark").get_attribute("title")
        server.send_signal(signal.SIGINT)
        assert server.wait() == 0
        tab.wait_for("#stale", "server does not answer")


def test_a_cap_gets_a_map_at_the_cursor(tab):
    write_cap("cap.h5")
    with viewing("cap.h5") as (_, address):
        tab.open(address)
        tab.wait_for("#cap h2", "average of 60")
        tab.pointer_at(f"{PANEL}.chart", 45).perform()
        assert "at 45.0 ms" in tab.text("#cap h2") and tab.errors() == []
        assert "C3" in tab.text("#scalp")
        # The made field is largest at C3, where P37 is positive and N45 negative.
        side, extent = tab.get("[page.scalp.cap.pixels, page.scalp.cap.extent]")
        for ms, sign in ((38, 1), (47, -1)):
            tab.get(f"page.pointAt({ms})")
            image = np.array(
                tab.get("Array.from(page.scalp.source.data.image[0], (uv) => uv || 0)")
            )
            y, x = np.linspace(-extent, extent, side)[list(divmod(np.argmax(sign * image), side))]
            assert (x, y) == pytest.approx((-0.45, 0), abs=0.1)


def test_a_live_demo_is_followed_and_neither_the_past_nor_a_stall_hides_its_alarm(tab):
    demo = ("demo", "--scenario", "loss-in-hum", "--duration", 999, "--speed", 4, "--view")
    with process(*demo) as run:
        tab.open(next(found[0] for line in run.stderr if (found := re.search(r"http\S+", line))))
        eventually(lambda: tab.text(".badge") == "ok" and "LIVE" in tab.text("#status"))
        children = psutil.Process(run.pid).children()
        writer = next(each for each in children if "sephil.storage.writer" in each.cmdline())
        writer.suspend()
        tab.wait_for("#stale", "not growing")
        assert not re.search(r"\bok\b|to alarm", tab.text("main").replace(tab.text("#events"), ""))
        assert tab.browser.title.startswith("STALE")
        writer.resume()
        tab.wait_for("#alarms", "▲ ALARM: left tibial")
        tab.get("page.goTo(28)")
        tab.wait_for(".badge", "was ok")
        assert "ALARM" in tab.text("#alarms") and "ALARM" in tab.browser.title
        run.kill()
        tab.wait_for("#stale", "run: sephil view")  # it has ended with the run
        assert "ALARM" in tab.text("#alarms") and "was cut off" in tab.text("#stale")


def test_the_focus_stays_during_a_run_and_its_end_leaves_the_last_waveforms(tab):
    demo = ("demo", "--scenario", "two-limbs", "--duration", 999, "--speed", 4, "--view")
    with process(*demo) as run:
        tab.open(next(found[0] for line in run.stderr if (found := re.search(r"http\S+", line))))
        chosen = tab.get("page.chosen")
        eventually(lambda: tab.text("#events"))
        tab.tab_to("#events button")
        focused = tab.browser.switch_to.active_element
        tab.wait_for("#events", "ALARM")
        assert tab.browser.switch_to.active_element == focused and tab.get("page.chosen") == chosen
        run.send_signal(signal.SIGTERM)
        tab.wait_for("#stale", "The run has ended. To look through the case, run: sephil view")
    tab.pointer_at("page.courses[0].chart", 5).click().perform()
    eventually(lambda: tab.get("page.at") is None)
    assert tab.get(f"{PANEL}.data.wave.length") and "no baseline" not in tab.text("#grid")


def test_quick_presses_all_count_and_a_correction_leads_to_its_moment(tab):
    def moved_ms():
        return tab.get(f"{PANEL}.data.peaks[0].ms") - first_ms

    with viewing(copy(EXAMPLE, ".")) as (_, address):
        tab.open(f"{address}#at=27")
        first_ms, time_s = tab.get(f"[{PANEL}.data.peaks[0].ms, {PANEL}.data.time_s]")
        tab.find("#correct").click()
        tab.tab_to(".handle")
        tab.press(*[Keys.ARROW_LEFT] * 5)
        eventually(lambda: abs(moved_ms() + 2) < 0.21)
        tab.get("page.goTo(null)")
        eventually(lambda: tab.get("page.heardOf") is None)
        tab.find("#corrections button").click()
        eventually(lambda: tab.get("page.heardOf") == time_s)
        tab.get("[1, 2, 3, 4, 5].forEach(() => document.getElementById('undo').click())")
        eventually(lambda: not tab.text("#corrections"))
        tab.get(f"{PANEL}.node.focus()")
        tab.press("+", *"-" * 9)
        assert tab.get(f"page.timeRange({PANEL})") == pytest.approx(
            tab.get(f"[{PANEL}.trace.time_ms[0], {PANEL}.trace.time_ms.at(-1)]")
        )


def test_a_colleagues_interpretation_is_not_replaced_unseen(tab):
    with viewing(copy(EXAMPLE, ".")) as (_, address):
        tab.open(address)
        tab.find("#interpretation").send_keys("Mine.")
        with Case(Path("example.h5")) as case:
            case.interpret("Theirs.", "")
            eventually(lambda: tab.get("page.status.state.interpretation") == "Theirs.")
            tab.find("#keep").click()
            tab.wait_for("#message", "NOT SAVED")
            assert "Theirs." in tab.text("#message") and case.edits().interpretation == "Theirs."
            tab.find("#keep").click()
            eventually(lambda: case.edits().interpretation == "Mine.")


def test_one_estimate_has_no_states_limits_or_moments(tab, cli):
    cli("extract", EXAMPLE, "--duration", 12, "--out", "a.h5")
    with viewing("a.h5") as (_, address):
        tab.open(f"{address}#at=3")
        shown = tab.find("body").text
        assert "one estimate" in shown and "P37" in shown and " 0 sweeps" not in shown
        assert not re.search("acquiring|limit|−2 s|baseline", shown)


def test_a_lost_stimulator_stays_in_the_banner_until_it_is_back(tab):
    rig, samples = simulate(8)
    lost = "the stimulator was lost"
    actions = (
        (),
        (("fault", lost), ("lasting faults", lost)),
        (("acknowledge",),),
        (("lasting faults",),),
    )
    chunks = [
        sephil.Chunk(part, actions=tuple(sephil.Action(*each) for each in own))
        for part, own in zip(np.split(samples, 4), actions)
    ]
    record("a.h5", rig.stream, rig.analysis(), chunks)
    with viewing("a.h5") as (_, address):
        for place, banner in (("#at=5", f"▲ FAULT: {lost}"), ("", "")):
            tab.open(address + place)
            assert tab.text("#alarms") == banner


def test_no_change_is_cut_off_no_banner_covers_a_control_and_a_swipe_does_not_zoom(tab, cli):
    cli("demo", "--scenario", "four-limbs", "--speed", "max", "--duration", 55, "--out", "a.h5")
    last_percent = """page.panels.map(({said}) => said)
      .filter((said) => said.textContent.includes('%'))
      .map((said) => {
        const range = new Range(), at = said.textContent.lastIndexOf('%');
        range.setStart(said.firstChild, at), range.setEnd(said.firstChild, at + 1);
        const [own, box] = [range, said].map((each) => each.getBoundingClientRect());
        return own.right <= box.right - 6 && own.bottom <= box.bottom + 1 })"""
    with viewing("a.h5") as (server, address):
        try:
            for width in (820, 1280):
                tab.resize(width, 900)
                tab.open(address)
                assert len(seen := tab.get(last_percent)) >= 8 and all(seen)
            swipe = ActionBuilder(tab.browser, mouse=PointerInput("touch", "finger"))
            frame = tab.find(".panel .frame")
            swipe.pointer_action.move_to(frame).pointer_down().move_by(25, -20).pointer_up()
            swipe.perform()
            assert tab.get("page.zooms.size") == 0
            server.kill()
            tab.wait_for("#stale", "STALE")
            assert (
                tab.find("main").rect["y"] + tab.find("main").rect["height"]
                <= tab.find("#stale").rect["y"] + 1
            )
        finally:
            tab.resize(1600, 1000)
