"""Text files: plain columns, and the exports of LabChart and of the OpenBCI GUI."""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from sephil.core.errors import InputError
from sephil.core.records import Marker
from sephil.formats.read import text_headers as headers
from sephil.formats.read.columns import REMARKS, Layout, layout_of
from sephil.formats.read.file import PROGRESS
from sephil.formats.read.numbers import NumberStore
from sephil.formats.read.table import Table
from sephil.intake.textfile import text_blocks


def read_table(path: Path) -> Table:
    blocks = text_blocks(path)
    first, done = next(blocks)
    special = headers.LABCHART_HEADER.match(first) or headers.OPENBCI_HEADER.match(first)
    header = special[0].decode() if special else ""
    chart = headers.labchart(header, path) if header.startswith("Interval") else None
    layout = layout_of("\n" * header.count("\n") + first.decode()[len(header) :], path)
    names = chart.names_for(layout) if chart else (
        headers.openbci_names(layout, header) if header else headers.names_and_units(layout)
    )  # fmt: skip
    store, line, breaks = NumberStore(layout, first), layout.first_line, set()
    markers: list[Marker] = []

    def add(block: bytes) -> None:
        markers.extend(headers.labchart_comments(block, store.rows) if chart else ())
        store.add(block, line)

    body = b"".join(first.split(b"\n", line - 1)[line - 1 :])
    for block, share in itertools.chain([(body, done)], blocks):
        if chart and b"Interval=" in block:  # a further block of the recording begins
            while (found := headers.LABCHART_HEADER.search(block)) is not None:
                _require_same(chart, found[0].decode(), path)
                add(block[: found.start()])
                breaks.add(store.rows)
                line, block = line + block.count(b"\n", 0, found.end()), block[found.end() :]
        add(block)
        line += block.count(b"\n")
        PROGRESS.get()(share)
    stated_hz = chart.rate_hz if chart else headers.openbci_rate(header)
    numeric = [names[at] for at in layout.numeric]
    is_named = bool(header or layout.headings)
    wordy = {at: names[at][0] for at in set(range(layout.width)) - set(layout.numeric)}
    wordy = {at: name for at, name in wordy.items() if not REMARKS.fullmatch(name)}
    words = partial(_words, layout, wordy) if wordy and not header else None
    left_out = (
        f" Columns that are not plain numbers were left out: {', '.join(wordy.values()):.80}."
    )
    return Table(
        path, numeric, store.rows, store.read, stated_hz, breaks, is_named, markers, words,
        left_out * bool(wordy),
    )  # fmt: skip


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


def _require_same(chart: headers.LabChart, header: str, path: Path) -> None:
    if headers.labchart(header, path) != chart:
        raise InputError(
            f"The blocks in {path} differ in their rate, channels or units. Export each on its own."
        )
