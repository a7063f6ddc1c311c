"""Text files: plain columns, and the exports of LabChart and of the OpenBCI GUI."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sephil.core.errors import InputError
from sephil.core.records import Marker
from sephil.formats.read.columns import REMARKS, Layout, NumberStore, layout_of
from sephil.formats.read.file import PROGRESS
from sephil.formats.read.table import SECONDS, TextTable
from sephil.intake.channels import microvolts_per
from sephil.intake.textfile import text_blocks

UNIT_IN_NAME = re.compile(r"(.*?)\s*(?:[(\[]\s*([^()\[\]]*?)\s*[)\]]|[ _/](\w+))")
NO_UNIT = re.compile(r"[-–—=_:]*|n/?a", re.IGNORECASE)
LABCHART_HEADER = re.compile(rb"^Interval=.*\n(?:\w+=.*\n)+", re.MULTILINE)
LABCHART_COMMENT = re.compile(r"\s#(?:\*|\d+) ")
# In place of headings, its samples for version 5 have a row of zeros.
OPENBCI_HEADER = re.compile(rb"\A%OpenBCI.*\n(?:%.*\n)*(?:(?:0\.0,)+0\.0\n)?")
OPENBCI_CHANNELS = (16, 8, 4)
Names = list[tuple[str, str]]


class LabChart(NamedTuple):
    rate_hz: float
    names: Names

    def names_for(self, layout: Layout) -> Names:
        """The time, and perhaps the date, come first and have no title."""
        untitled = layout.width - len(self.names)
        if untitled < 0:
            raise InputError(f"{layout.path} has fewer columns than channels. Export it again.")
        return [("time", "s"), ("date", "")][:untitled] + self.names


def labchart(header: str, path: Path) -> LabChart:
    pairs = (line.partition("=") for line in header.splitlines())
    fields = {key: [cell.strip() for cell in rest.strip().split("\t")] for key, _, rest in pairs}
    try:
        interval, unit = fields["Interval"][0].replace(",", ".").split()
        rate_hz = 1 / float(interval) / SECONDS[unit.casefold()]
        titles = fields["ChannelTitle"]
    except (KeyError, ValueError, ZeroDivisionError):
        raise InputError(
            f"The LabChart header of {path} lacks a usable Interval or ChannelTitle. "
            "Export it again, with the block header."
        ) from None
    ranges, own = (fields.get(key, []) + [""] * len(titles) for key in ("Range", "UnitName"))
    units = [named.strip("*") or span.rpartition(" ")[2] for span, named in zip(ranges, own)]
    return LabChart(round(rate_hz, 6), list(zip(titles, units)))


def openbci_rate(header: str) -> float | None:
    found = re.search(r"Sample Rate\s*=\s*(\d+(?:\.\d+)?)", header)
    return float(found[1]) if found else None


def labchart_comments(block: bytes, first_row: int) -> list[Marker]:
    """Each stands after the numbers of its row, behind "#*" or the number of its channel."""
    if b"#" not in block:
        return []
    rows = (line for line in block.split(b"\n") if line.strip())
    return [
        Marker(row, text.strip())
        for row, line in enumerate(rows, first_row)
        if b"#" in line
        for text in LABCHART_COMMENT.split(line.decode())[1:]
    ]


def openbci_names(layout: Layout, header: str) -> Names:
    """Its EXG channels are in µV, which no heading says. Early versions have no headings."""
    if layout.headings:
        names = names_and_units(layout)
    else:
        stated = re.search(r"Number of channels\s*=\s*(\d+)", header)
        fitting = (count for count in OPENBCI_CHANNELS if count < len(layout.numeric))
        count = int(stated[1]) if stated else next(fitting, 0)
        labels = [
            f"EXG Channel {at}" if at < count else f"Other {at - count}"
            for at in range(layout.width - 1)
        ]
        names = [(label, "") for label in ("Sample Index", *labels)]
    return [(name, "uV" if name.startswith("EXG") else unit) for name, unit in names]


def names_and_units(layout: Layout) -> Names:
    """From "Cz (µV)", "Cz [uV]" or "Cz_uV", or from a row of units under the names."""
    width = layout.width
    headings = [row for row in layout.headings if not all(map(NO_UNIT.fullmatch, row))]
    units = [""] * width
    if len(headings) > 1 and any(_is_unit(cell.strip("()[]")) for cell in headings[-1]):
        *headings, last = headings
        units = [cell.strip("()[]") for cell in last] + units
    headings = [row for row in headings if len(row) >= width]
    if not headings:
        return [(f"CH{number}", "") for number in range(1, width + 1)]
    names: Names = []
    for name, unit in zip(headings[-1], units[:width]):
        name = " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").split())
        found = UNIT_IN_NAME.fullmatch(name)
        if found and _is_unit(found[2] or found[3] or ""):
            name = found[1]
            unit = found[2] or found[3]
        unnamed = f"CH{len(names) + 1}" if names else "index"
        names.append((name or unnamed, "" if NO_UNIT.fullmatch(unit) else unit))
    return names


def _is_unit(text: str) -> bool:
    return bool(text) and (microvolts_per(text) is not None or text.casefold() in SECONDS)


def read_table(path: Path) -> TextTable:
    blocks = text_blocks(path)
    first, done = next(blocks)
    special = LABCHART_HEADER.match(first) or OPENBCI_HEADER.match(first)
    header = special[0].decode() if special else ""
    chart = labchart(header, path) if header.startswith("Interval") else None
    layout = layout_of("\n" * header.count("\n") + first.decode()[len(header) :], path)
    names = (
        chart.names_for(layout)
        if chart
        else (openbci_names(layout, header) if header else names_and_units(layout))
    )
    store = NumberStore(layout, first)
    line = layout.first_line
    breaks = set()
    markers: list[Marker] = []

    def add(block: bytes) -> None:
        markers.extend(labchart_comments(block, store.rows) if chart else ())
        store.add(block, line)

    body = b"".join(first.split(b"\n", line - 1)[line - 1 :])
    for block, share in itertools.chain([(body, done)], blocks):
        if chart and b"Interval=" in block:  # a further block of the recording begins
            while (found := LABCHART_HEADER.search(block)) is not None:
                _require_same(chart, found[0].decode(), path)
                add(block[: found.start()])
                breaks.add(store.rows)
                line = line + block.count(b"\n", 0, found.end())
                block = block[found.end() :]
        add(block)
        line += block.count(b"\n")
        PROGRESS.get()(share)
    stated_hz = chart.rate_hz if chart else openbci_rate(header)
    numeric = [names[at] for at in layout.numeric]
    is_named = bool(header or layout.headings)
    wordy = {at: names[at][0] for at in set(range(layout.width)) - set(layout.numeric)}
    wordy = {at: name for at, name in wordy.items() if not REMARKS.fullmatch(name)}
    words = partial(_words, layout, wordy) if wordy and not header else None
    left_out = (
        f" Columns that are not plain numbers were left out: {', '.join(wordy.values()):.80}."
    )
    return TextTable(
        path,
        numeric,
        store.rows,
        store.read,
        stated_hz,
        breaks,
        is_named,
        markers,
        words,
        left_out * bool(wordy),
    )


def _words(layout: Layout, columns: dict[int, str], wanted: range) -> list[dict[str, str]]:
    """Only sweeps that are cut need them, so the file is read again."""

    def every_row() -> Iterator[list[str]]:
        line = 1
        for block, _ in text_blocks(layout.path):
            skipped = max(layout.first_line - line, 0)
            body = b"".join(block.split(b"\n", skipped)[skipped:])
            yield from (cells for _, cells in layout.rows(body.decode(), max(line + skipped, 2)))
            line += block.count(b"\n")

    rows = itertools.islice(every_row(), wanted.start, wanted.stop, wanted.step)
    return [{name: cells[at] for at, name in columns.items()} for cells in rows]


def _require_same(chart: LabChart, header: str, path: Path) -> None:
    if labchart(header, path) != chart:
        raise InputError(
            f"The blocks in {path} differ in their rate, channels or units. Export each on its own."
        )
