"""Write a recording's report, or only its waveforms, in the format that a name asks for."""

from pathlib import Path

from sephil.storage.case import Case
from sephil.storage.files import new_file
from sephil.ui import output
from sephil.ui.report import style, tables
from sephil.ui.report.content import Part, Waveforms, parts_at, parts_of, text_of
from sephil.ui.report.fonts import fonts_for
from sephil.ui.report.page import page_of
from sephil.ui.report.sheet import sheet_of

NO_FONT = (
    "Warning: no font on this computer has {}, which a PDF gives as numbers such as [U+{:04X}]. "
    "Install a font for that script, such as Noto, or write the report as .html."
)


def write_report(case: Case, out: Path, negative_up: bool, paper: str, at_s: float | None) -> None:
    title, ending = f"SEP report: {case.path.name}", out.suffix.lower()
    parts: list[Part]
    if at_s is not None:
        parts = parts_at(case, at_s, negative_up)
    elif ending in (".png", ".svg") and case.settings.sweeps is None:
        # One estimate from all the sweeps has no course to tell.
        title = case.path.stem
        summary = case.summary()
        parts = [*Waveforms(case, negative_up).of_study(summary), *tables.reversals(summary)]
    else:
        parts = parts_of(case, negative_up)
    labels = [title, *(trace.name for trace in case.traces), *case.analysed]
    fonts = fonts_for(" ".join([*labels, *map(text_of, parts)]))
    if fonts.missing and ending != ".html":
        output.tell(NO_FONT.format(" ".join(sorted(fonts.missing)[:5]), ord(min(fonts.missing))))
    with style.styled(fonts.families()):
        if ending == ".html":
            content = page_of(title, parts).encode(errors="replace")
        elif ending == ".pdf":
            from sephil.ui.report.pdf import pdf_of

            content = pdf_of(title, case.session.subject, parts, paper, fonts)
        else:
            style.save(sheet_of(title, parts), out)
            return
    with new_file(out) as draft:
        draft.write_bytes(content)
