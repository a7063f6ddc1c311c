"""The report in pages, for printing."""

import io
import logging
import textwrap
from itertools import zip_longest

from fpdf import FPDF, FontFace
from fpdf.enums import TableBordersLayout, XPos, YPos

from sephil.ui import words
from sephil.ui.report import style
from sephil.ui.report.content import CAUTION, Blank, Headline, Part, Picture
from sephil.ui.report.style import BOLD, REGULAR, Fonts
from sephil.ui.report.tables import Table

# Lengths are in millimetres, and sizes of type in points.
MARGIN = 16
TOP = 22
LINE = 4.0
TITLE = 10
WRITING_LINE = 9
PADDING = 1.5
TEXT_SIZE = 7.5
FIGURE_INCHES, DPI = 9.0, 170  # as a figure is drawn, before it is shrunk to the page
ROW_LETTERS = 600  # a row must fit on a page, so a longer text goes on in the next
JOINERS = "\u200c\u200d"  # are not printed, but shape Persian and Indic words
GREY = 90
RULE = 190
PAGES = "\ue000" * 3  # stands for their number; no printable text can hold it


class Pages(FPDF):
    def __init__(self, heading: str, paper: str, fonts: Fonts) -> None:
        super().__init__(format=paper)
        self._heading = heading
        self._fonts = fonts
        self.set_margins(MARGIN, TOP)
        self.set_auto_page_break(True, MARGIN + LINE)
        self.add_font("text", "", REGULAR)
        self.add_font("text", "B", BOLD)
        for number, path in enumerate(fonts.paths):
            self.add_font(f"other{number}", "", path)
        self.set_fallback_fonts([f"other{n}" for n in range(len(fonts.paths))], exact_match=False)
        self.set_font("text", size=TEXT_SIZE)
        self.set_draw_color(RULE)
        self.alias_nb_pages(PAGES)

    def header(self) -> None:
        self.set_y(MARGIN - LINE)
        with self.use_font_face(FontFace(emphasis="", size_pt=TEXT_SIZE, color=GREY)):
            self.paragraph(self._heading)
        self.set_y(max(self.y + LINE, TOP))

    def footer(self) -> None:
        self.set_y(-MARGIN)
        self.set_text_shaping(False)
        with self.use_font_face(FontFace(emphasis="", size_pt=TEXT_SIZE, color=GREY)):
            self.cell(self.epw - 30, LINE, f"sephil is {words.DISCLAIMER}.")
            self.cell(30, LINE, f"Page {self.page_no()} of {PAGES}")
        self.set_text_shaping(True)

    def paragraph(self, text: str, height: float = LINE) -> None:
        self.multi_cell(
            0, height, self._legible(text), align="L", new_x=XPos.LMARGIN, new_y=YPos.NEXT
        )

    def add_title(self, title: str, followed_by: float, size: float = 10.5) -> None:
        """On a new page, unless so much fits under it."""
        if self.will_page_break(TITLE + followed_by):
            self.add_page()
        self.ln(3)
        with self.use_font_face(FontFace(emphasis="B", size_pt=size)):
            self.paragraph(title, 6)

    def add_table(self, table: Table) -> None:
        self.add_title(table.title, 5 * LINE)
        if not table.rows:
            self.paragraph(table.empty)
            return
        rows = ([table.headings] if table.headings else []) + table.rows
        cells = [
            part for row in rows for part in _in_parts([self._legible(str(each)) for each in row])
        ]
        widths = self._widths(cells)
        with self.table(
            col_widths=widths,
            width=sum(widths),
            align="L",
            text_align="L",
            v_align="T",
            line_height=LINE,
            padding=(0.6, PADDING, 0.6, 1),
            first_row_as_headings=bool(table.headings),
            borders_layout=TableBordersLayout.HORIZONTAL_LINES,
        ) as made:
            for row in cells:
                made.row(row)

    def add_picture(self, picture: Picture) -> None:
        per_inch = self.epw / FIGURE_INCHES
        height = min(picture.height * per_inch, self.eph - 3 * TITLE)
        self.add_title(picture.title, height + LINE)
        image = style.png_of(picture.draw, (FIGURE_INCHES, height / per_inch), DPI)
        self.image(io.BytesIO(image), w=self.epw, alt_text=picture.title)

    def add_headline(self, headline: Headline) -> None:
        self.add_title(headline.title, 3 * LINE)
        with self.use_font_face(FontFace(emphasis="B", size_pt=TEXT_SIZE + 1)):
            for line in headline.lines:
                self.paragraph(line, LINE + 0.5)

    def add_blank(self, blank: Blank) -> None:
        self.add_title(blank.title, (blank.lines + 1.5) * WRITING_LINE + LINE + 1)
        for line in blank.text.splitlines():
            self.paragraph(line)
        for _ in range(blank.lines):
            self.cell(0, WRITING_LINE, border="B", new_x=XPos.LMARGIN, new_y=YPos.NEXT)
        self.ln(1.5 * WRITING_LINE)
        for field in blank.fields:
            self.cell(self.epw / len(blank.fields) - LINE, LINE + 1, field, border="T")
            self.x += LINE
        self.ln(WRITING_LINE)

    def _legible(self, text: str) -> str:
        return self._fonts.legible(
            "".join(c if c.isprintable() or c in JOINERS else " " for c in text)
        )

    def _widths(self, rows: list[list[str]]) -> list[float]:
        """Narrow columns get what they need, and the others share the rest."""
        with self.use_font_face(FontFace(emphasis="B")):
            widths = [
                max(map(self.get_string_width, set(each))) + PADDING + 1.5 for each in zip(*rows)
            ]
        room = self.epw - 0.01
        for done, at in enumerate(sorted(range(len(widths)), key=widths.__getitem__)):
            widths[at] = min(widths[at], room / (len(widths) - done))
            room -= widths[at]
        widths[-1] += room
        return widths


def pdf_of(title: str, subject: str, parts: list[Part], paper: str, fonts: Fonts) -> bytes:
    logging.getLogger("fontTools").setLevel(logging.ERROR)  # it names each table that it drops
    pages = Pages(f"Subject: {subject or 'not given'}  |  {title}", paper, fonts)
    pages.set_title(title)
    pages.set_text_shaping(True)  # for joined scripts, and those that run from the right
    pages.add_page()
    pages.add_title(title, 0, size=15)
    pages.paragraph(CAUTION)
    for part in parts:
        match part:
            case Table():
                pages.add_table(part)
            case Picture():
                pages.add_picture(part)
            case Blank():
                pages.add_blank(part)
            case Headline():
                pages.add_headline(part)
    return bytes(pages.output())


def _in_parts(row: list[str]) -> list[list[str]]:
    parts = [textwrap.wrap(cell, ROW_LETTERS) or [""] for cell in row]
    return [list(each) for each in zip_longest(*parts, fillvalue="")]
