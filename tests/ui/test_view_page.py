"""The view in headless Chromium."""

import json
import re
import signal
from pathlib import Path
from shutil import copy

import psutil
import pytest
from selenium.webdriver import ActionChains

from benchmarks.browser import chromium, is_installed, viewing
from tests.helpers import EXAMPLE, eventually, process, with_notes
from tests.ui.test_view_server import write_cap

pytestmark = pytest.mark.skipif(not is_installed(), reason="needs chromium and chromedriver")
PANEL = "page.panels[0]"


class Tab:
    def __init__(self, browser):
        self.browser = browser

    def open(self, address):
        self.browser.get("about:blank")
        self.browser.get_log("browser")
        self.browser.get(address)
        eventually(lambda: self.get("page.course"))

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
    with chromium() as browser:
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
        tab.drag(".handle", 34)
        tab.wait_for(".said", "P37 34.0 ms")
        tab.find("#target option[value='baseline']").click()
        tab.drag(".handle", 40)
        tab.wait_for(".said", "P37 34.0 ms -15%")
        saved = json.loads(Path("example.corrections.json").read_text())["corrections"]
        assert [(each["latency_ms"], each["baseline"]) for each in saved] == [
            (34, False),
            (40, True),
        ]

        tab.pointer_at(f"{PANEL}.chart", 30).click_and_hold().perform()
        tab.pointer_at(f"{PANEL}.chart", 50).release().perform()
        assert tab.get(f"page.timeRange({PANEL})") == pytest.approx([30, 50], abs=0.2)
        assert tab.browser.get_log("browser") == []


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
        assert "at 45.0 ms" in tab.text("#cap h2") and tab.browser.get_log("browser") == []


def test_a_live_demo_is_followed_and_neither_the_past_nor_a_stall_hides_its_alarm(tab):
    demo = ("demo", "--scenario", "loss-in-hum", "--duration", 999, "--speed", 4, "--view")
    with process(*demo) as run:
        tab.open(next(found[0] for line in run.stderr if (found := re.search(r"http\S+", line))))
        eventually(lambda: tab.text(".badge") == "ok" and "LIVE" in tab.text("#status"))
        children = psutil.Process(run.pid).children()
        writer = next(each for each in children if "sephil.storage.writer" in each.cmdline())
        writer.suspend()
        tab.wait_for("#stale", "not growing")
        assert tab.text(".badge") != "ok" and tab.browser.title.startswith("STALE")
        writer.resume()
        tab.wait_for("#alarms", "▲ ALARM left tibial")
        tab.get("page.goTo(28)")
        tab.wait_for(".badge", "was ok")
        assert "ALARM" in tab.text("#alarms") and "ALARM" in tab.browser.title
        run.kill()
        tab.wait_for("#stale", "server does not answer")  # it has ended with the run
        assert "ALARM" in tab.text("#alarms")
