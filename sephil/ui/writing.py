"""The ending of a name chooses what is written under it, in every command."""

import json
from pathlib import Path

from sephil.core.errors import InputError
from sephil.results.summary import Summary
from sephil.storage.case import Case
from sephil.storage.files import new_file, new_recording_path, require_new, unused
from sephil.storage.parts import ENDINGS as RECORDINGS
from sephil.ui import output

REPORTS = (".html", ".png", ".pdf", ".svg")
EXPORTS = (".csv", ".json", ".edf", ".vhdr")


def is_recording(out: Path) -> bool:
    return out.suffix.lower() in RECORDINGS


def require_writable(out: Path) -> None:
    if out.suffix.lower() not in (*RECORDINGS, *REPORTS, *EXPORTS):
        endings = ", ".join((".h5", *EXPORTS, *REPORTS))
        raise InputError(f"Cannot write '{out.name}'. End the name with one of {endings}.")
    require_new(out)


def recording_for(wanted: Path | None, record: bool, by_default: bool) -> Path | None:
    """Where a run is recorded. Another kind of file is made from the recording, which stays."""
    if wanted and not record:
        raise InputError("--out and --no-record contradict each other; leave one out.")
    if not wanted:
        return new_recording_path() if record and by_default else None
    if is_recording(wanted):
        return wanted
    require_writable(wanted)
    return unused(wanted.with_suffix(".h5"))


def write_as(
    path: Path, out: Path, negative_up: bool = False, paper: str = "a4", at_s: float | None = None
) -> list[Path]:
    """Write the case at `path` in the format that `out` asks for. A recording copies one part."""
    require_writable(out)
    ending = out.suffix.lower()
    if is_recording(out):
        from sephil.storage.writer import recover

        recover(path, out)
        return [out]
    with Case(path) as recording:
        output.tell_lost_parts(recording)
        if ending in REPORTS:
            from sephil.ui.report.document import write_report

            write_report(recording, out, negative_up, paper, at_s)
            return [out]
        if not recording.samples:
            raise InputError(f"{path} holds no samples, so there is nothing to export.")
        if ending == ".json":
            with new_file(out) as draft:
                lost = {"lost_parts": [part._asdict() for part in recording.lost_parts]}
                draft.write_text(json.dumps(recording.summary().as_json() | lost), "utf-8")
            return [out]
        from sephil.formats.write import EXPORTERS

        return EXPORTERS[ending](recording, out)


def conclude(summary: Summary, files: list[Path], as_json: bool, events: bool) -> None:
    if as_json:
        output.say_json(summary.as_json() | {"files": list(map(str, files))})
        return
    output.say_summary(summary, events)
    for file in files:
        output.say(f"{'Recorded to' if is_recording(file) else 'Wrote'} {file}")
