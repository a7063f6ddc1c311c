"""The report in pages, and the grid that it shares with the displays."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from pypdf import PdfReader

import sephil
from sephil.results.estimate import Trace
from sephil.ui.grid import columns_of, round_up, scales_uv
from sephil.ui.report import style
from tests.helpers import EXAMPLE, ROOT, with_notes


def pages_of(path):
    """pypdf takes a two-byte code of some fonts for two letters, of which the first is empty."""
    texts = (page.extract_text().replace("\0", "") for page in PdfReader(path).pages)
    return [" ".join(text.split()) for text in texts]


def test_a_case_opens_with_its_summary_and_has_the_waveforms_of_each_stage(cli):
    assert cli("report", EXAMPLE, "--out", "a.pdf").status == 0
    pages = pages_of("a.pdf")
    with sephil.open(EXAMPLE) as recording:
        alarm, recovery = (e.time_s for e in recording.events if e.kind in ("alarm", "recovery"))
    assert f"0:{round(recovery - alarm):02} recovery" in pages[0] and "Closing values" in pages[0]
    stages = (
        "Outcome.*Alarms.*Summary.*first baseline: left.*in alarm 1.*the close: left.*Signature"
    )
    assert re.search(stages, " ".join(pages)) and len(pages) > 2
    assert all(f"Page {at} of {len(pages)}" in page for at, page in enumerate(pages, 1))
    assert {tuple(map(round, page.mediabox[2:])) for page in PdfReader("a.pdf").pages} == {
        (595, 842)
    }
    assert cli("report", EXAMPLE, "--paper", "a3").refuses("a4", "letter")


def test_notes_are_whole_in_any_script_and_the_subject_is_on_each_page(cli, monkeypatch):
    long = " ".join(f"wört{number}" for number in range(1200))
    with_notes("a.h5", long, "Давление **упало** {nb}", "血压下降", subject="S 07")
    with sephil.open("a.h5") as recording:
        assert recording.events[0].text == next(recording.chunks(5000)).actions[0].text == long
    told = cli("report", "a.h5", "--out", "a.pdf", "--paper", "Letter").err
    pages = pages_of("a.pdf")
    assert all("Subject: S 07" in page for page in pages)
    assert re.findall(r"wört\d+", text := " ".join(pages)) == long.split()
    assert "Давление **упало** {nb}" in text and list(PdfReader("a.pdf").pages[0].mediabox[2:]) == [
        612,
        792,
    ]
    assert ("[U+8840]" if "no font" in told else "血压下降") in text
    monkeypatch.setattr(style.font_manager, "findSystemFonts", list)
    assert style.fonts_for("Да 血").legible("Да 血") == "Да [U+8840]"


def test_the_picture_of_a_single_estimate_is_its_waveforms(cli):
    assert cli("extract", EXAMPLE, "--duration", 12, "--out", "a.png").status == 0
    height, width, _ = imread(Path("a.png")).shape
    assert height < width / 2


def traces(*places):
    return [
        Trace(
            site=site,
            channel="c",
            control=False,
            peak_names=("a", "b"),
            time_ms=np.arange(3.0),
            level=level,
        )
        for site, level in places
    ]


def test_limbs_are_columns_with_left_first_and_levels_are_rows():
    columns = columns_of(
        traces(
            ("right leg", "peripheral"), ("R arm", "cortical"), ("left leg", "cortical"),
            ("right leg", "cortical"), ("L arm", "spinal"),
        )
    )  # fmt: skip
    assert [(each.site, each.cells) for each in columns] == [
        ("left leg", [2, None, None]),
        ("right leg", [3, None, 0]),
        ("L arm", [None, 4, None]),
        ("R arm", [1, None, None]),
    ]
    cap = columns_of(traces(*[("arm", "cortical")] * 7))
    assert [each.cells for each in cap] == [[0, 1, 2, 3], [4, 5, 6, None]]


def test_left_and_right_share_a_round_scale():
    with sephil.open(ROOT / "tests/data/format-3.h5") as recording:
        summary = recording.summary()
    summary.readings[0].estimate.waveform_uv[:] *= 3
    left, right = (each.cells for each in columns_of(summary.traces))
    tops = np.array(scales_uv(summary))
    assert (tops[left] == tops[right]).all() and tops[0] >= np.abs(
        summary.estimates[0].waveform_uv
    ).max()


@pytest.mark.parametrize(("value", "top"), [(0.8, 1), (0.29, 0.3), (71, 100), (1, 1), (np.nan, 1)])
def test_scales_are_round(value, top):
    assert round_up(value) == top
