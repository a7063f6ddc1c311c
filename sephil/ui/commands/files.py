"""info, review, report, export and recover."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from sephil.core.errors import InputError, require_choice
from sephil.core.records import Channel
from sephil.formats.opening import open_as_told
from sephil.intake.channels import low_rate_warning
from sephil.intake.options import Amplifier
from sephil.storage.files import unused
from sephil.storage.recording import Recording
from sephil.ui import output, words

FORMATS = {"csv": ".csv", "brainvision": ".vhdr", "edf": ".edf"}


def info(path: Path, options: Amplifier, as_json: bool) -> None:
    with ExitStack() as stack:
        file, stream = open_as_told(path, options, stack)
        summary = file.summary() if isinstance(file, Recording) else None
        facts: dict[str, Any] = {
            "rate_hz": float(stream.rate_hz),
            "samples": file.samples,
            "channels": stream.labels,
        }
        if warning := low_rate_warning(stream.rate_hz):
            output.tell(f"Warning: {warning}")
        if summary and isinstance(file, Recording):
            facts = summary.as_json() | facts | {"ended": file.ended, "created": file.created}
    if as_json:
        output.say_json(facts)
        return
    length = words.clock(facts["samples"] / stream.rate_hz)
    output.say(f"{path}: {facts['samples']} samples at {stream.rate_hz:g} Hz ({length})")
    for number, channel in enumerate(stream.channels, 1):
        output.say(f"{number:4} {channel.label}: {_scale(channel)}")
    if summary:
        cut = "" if facts["ended"] else "; still being written, or cut off"
        output.say(f"Recorded {facts['created']} from {stream.source}{cut}")
        output.say_summary(summary, events=True)
    elif stream.has_markers:
        output.say("It has markers.")


def review(path: Path, start_s: float | None) -> None:
    """Off a terminal it prints one frame."""
    from sephil.ui.display.review import Cursor, board_at, show_review
    from sephil.ui.display.screen import Look, frame
    from sephil.ui.display.terminal import is_terminal

    with Recording(path) as recording:
        if is_terminal():
            show_review(recording, start_s)
            return
        board = board_at(recording, Cursor(recording, start_s).sample)
        for line in frame(board, Look(f"review {path.name}", {}), 80, 24).lines()[:-1]:
            print(line.rstrip())


def report(path: Path, out: Path | None) -> None:
    from sephil.ui.report.page import write_report

    with Recording(path) as recording:
        out = out or unused(path.with_suffix(".html"))
        write_report(recording, out)
    output.say(f"Wrote {out}")


def export(path: Path, out: Path | None, kind: str | None) -> None:
    from sephil.formats.write import EXPORTERS

    if kind:
        require_choice("format", kind, FORMATS)
    out = out or unused(path.with_suffix(FORMATS[kind or "csv"]))
    out = out if out.suffix or not kind else out.with_suffix(FORMATS[kind])
    if out.suffix not in ([FORMATS[kind]] if kind else EXPORTERS):
        endings = FORMATS[kind] if kind else ", ".join(EXPORTERS)
        raise InputError(f"Cannot export to '{out.name}'. End the name with {endings}.")
    with Recording(path) as recording:
        if not recording.samples:
            raise InputError(f"{path} holds no samples, so there is nothing to export.")
        for written in EXPORTERS[out.suffix](recording, out):
            output.say(f"Wrote {written}")


def recover(path: Path, out: Path | None) -> None:
    from sephil.storage.recover import recover

    out = out or unused(path.with_stem(f"{path.stem}-recovered"))
    recover(path, out)
    with Recording(out) as copy:
        output.say(
            f"Wrote {out}: {copy.samples} samples ({words.clock(copy.samples / copy.rate_hz)})"
        )


def _scale(channel: Channel) -> str:
    if channel.kind != "signal":
        return channel.kind
    return f"{channel.uv_per_count:g} µV per count" if channel.uv_per_count else "no scale stated"
