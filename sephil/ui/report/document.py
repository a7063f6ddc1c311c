"""Write a recording's report, or only its waveforms, in the format that a name asks for."""

from pathlib import Path

from sephil.storage.corrections import corrected_summary
from sephil.storage.files import new_file
from sephil.storage.recording import Recording
from sephil.ui import output
from sephil.ui.report import style
from sephil.ui.report.content import Part, Waveforms, parts_of
from sephil.ui.report.fonts import fonts_for
from sephil.ui.report.page import page_of
from sephil.ui.report.sheet import sheet_of
from sephil.ui.report.tables import Table

NO_FONT = (
    "Warning: no font on this computer has {}, which a PDF gives as numbers such as [U+{:04X}]. "
    "Install a font for that script, such as Noto, or write the report as .html."
)


def write_report(recording: Recording, out: Path, negative_up: bool, paper: str) -> None:
    title, ending = f"SEP report: {recording.path.name}", out.suffix.lower()
    parts: list[Part]
    if ending in (".png", ".svg") and recording.settings.sweeps is None:
        # One estimate from all the sweeps has no course to tell.
        title = recording.path.stem
        parts = [*Waveforms(recording, negative_up).of("Waveforms", corrected_summary(recording))]
    else:
        parts = parts_of(recording, negative_up)
    rows = [row for part in parts if isinstance(part, Table) for row in part.rows]
    labels = [title, *(trace.name for trace in recording.traces), *recording.analysed]
    fonts = fonts_for(" ".join([*labels, *(str(cell) for row in rows for cell in row)]))
    if fonts.missing and ending != ".html":
        output.tell(NO_FONT.format(" ".join(sorted(fonts.missing)[:5]), ord(min(fonts.missing))))
    with style.styled(fonts.families()):
        if ending == ".html":
            content = page_of(title, parts).encode(errors="replace")
        elif ending == ".pdf":
            from sephil.ui.report.pdf import pdf_of

            content = pdf_of(title, recording.session.subject, parts, paper, fonts)
        else:
            style.save(sheet_of(title, parts), out)
            return
    with new_file(out) as draft:
        draft.write_bytes(content)
