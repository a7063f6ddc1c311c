"""info, review, report, export, recover and profile."""

import threading
from contextlib import ExitStack, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sephil.core.convert import field_names
from sephil.core.errors import InputError, require_choice
from sephil.core.records import BAD, Channel, Session
from sephil.formats.opening import open_as_told
from sephil.intake.channels import Amplifier, low_rate_warning
from sephil.intake.system import system
from sephil.intake.textfile import read_text
from sephil.storage.case import Case
from sephil.storage.files import new_file, unused
from sephil.storage.recording import Recording
from sephil.ui import output, words
from sephil.ui.output import progress
from sephil.ui.planning import moment_s, moment_within
from sephil.ui.writing import REPORTS, write_as

PAPERS = ("a4", "letter")
FORMATS = {"csv": ".csv", "brainvision": ".vhdr", "edf": ".edf"}


def info(path: Path, options: Amplifier, as_json: bool) -> None:
    with ExitStack() as stack, progress():
        file, stream = open_as_told(path, options, stack)
        lost_parts = []
        summary = file.summary() if isinstance(file, Case) else None
        facts: dict[str, Any] = {
            "rate_hz": float(stream.rate_hz),
            "samples": file.samples,
            "channels": stream.labels,
        }
        if warning := low_rate_warning(stream.rate_hz):
            output.tell(f"Warning: {warning}")
        if summary and isinstance(file, Case):
            facts = summary.as_json() | facts | {"ended": file.ended, "created": file.created}
            facts |= asdict(file.session) | {"parts": list(map(str, file.paths))}
            facts["interpretation"] = file.edits().interpretation
            facts["lost_parts"] = [lost._asdict() for lost in file.lost_parts]
            output.tell_lost_parts(file)
            lost_parts = file.lost_parts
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
        if len(facts["parts"]) > 1:
            output.say(f"Parts: {', '.join(facts['parts'])}")
        for lost in lost_parts:
            output.say(f"Incomplete: {lost}")
        for name in (name for name in (*field_names(Session), "interpretation") if facts[name]):
            output.say(f"{name.capitalize()}: {facts[name]}")
        output.say_summary(summary, events=True)
    elif stream.sweep_ms:
        held = "only an average" if stream.is_average else "sweeps that are already cut"
        output.say("It holds {}, from {:g} to {:g} ms.".format(held, *stream.sweep_ms))
    elif stream.has_markers:
        output.say("It has markers.")


def review(path: Path, at: str | None, negative_up: bool) -> None:
    """Off a terminal it prints one frame."""
    from sephil.ui.display.review import Review, show_review
    from sephil.ui.display.screen import frame, is_terminal
    from sephil.ui.display.state import Viewer

    with Case(path) as recording:
        start_s = None if at is None else moment_s(at, recording)
        if is_terminal():
            show_review(recording, start_s, negative_up)
            return
        # One look cannot tell whether a file grows, so it shows the moment at its end.
        own = Review(
            recording, recording.duration_s if start_s is None and recording.has_writer else start_s
        )
        viewer = Viewer(f"review {path.name}", {}, negative_up=negative_up)
        shown = own.shown()
        viewer.warnings = own.warnings
        for line in frame(shown, viewer, 80, 24).lines()[:-1]:
            print(line.rstrip())


def view(path: Path, port: int, opens_browser: bool, negative_up: bool) -> None:
    from sephil.ui.view.server import ViewServer

    ended = threading.Event()
    with (
        system.ending_on_request(ended.set),
        Case(path) as recording,
        ViewServer(port, negative_up) as server,
        server.showing(recording),
        server.opened_in_browser() if opens_browser else nullcontext(),
    ):
        output.say(server.address)
        while not ended.wait(0.2):  # on Windows, Ctrl-C does not interrupt an endless wait
            pass


def report(
    path: Path, out: Path | None, negative_up: bool, paper: str, at: str | None, text: str | None
) -> None:
    require_choice("paper", paper := paper.lower(), PAPERS)
    out = _named(path, out, ".html")
    if at is not None and out.suffix.lower() not in REPORTS:
        raise InputError(f"--at applies to a report. End --out with one of {', '.join(REPORTS)}.")
    with Case(path) as case:
        at_s = None if at is None else moment_within(at, case)
        if text is not None and (typed := text.strip()) not in (
            before := case.edits().interpretation
        ):
            case.interpret(f"{before}\n\n{typed}", before)
            if before:
                output.tell(
                    f"This was added to the earlier interpretation. To edit: sephil view {path}"
                )
    _say_written(write_as(path, out, negative_up, paper, at_s))


def export(path: Path, out: Path | None, kind: str | None, subject: str | None) -> None:
    if kind:
        require_choice("format", kind := kind.lower(), (*FORMATS, "bids"))
    if kind == "bids":
        from sephil.formats.write.to_mne import export_bids

        with Case(path) as recording:
            output.tell_lost_parts(recording)
            _say_written(export_bids(recording, out or path.parent / "bids", subject))
        return
    if subject:
        raise InputError("--subject applies only to --format bids. Leave it out.")
    out = _named(path, out, FORMATS[kind or "csv"])
    if kind and out.suffix.lower() != FORMATS[kind]:
        raise InputError(f"Cannot export to '{out.name}'. End the name with {FORMATS[kind]}.")
    _say_written(write_as(path, out))


def recover(path: Path, out: Path | None) -> None:
    files = write_as(path, out or unused(path.with_name(f"{path.stem}-recovered.h5")))
    with Recording(path) as recording:
        length = words.clock(recording.samples / recording.rate_hz)
        output.say(f"Wrote {', '.join(map(str, files))}: {recording.samples} samples ({length})")


def profile(name: str | None, out: Path | None) -> None:
    from sephil.drivers.profile import find_profile, shipped_profiles

    if name is None:
        for shipped in shipped_profiles():
            first_line = read_text(find_profile(Path(shipped))).splitlines()[0]
            output.say(f"{shipped}: {first_line.removeprefix('# ')}")
        return
    text = read_text(find_profile(Path(name)))
    if out is None:
        print(text, end="")
        return
    with new_file(out) as draft:
        draft.write_text(text, "utf-8")
    _say_written([out])


def _named(path: Path, out: Path | None, ending: str) -> Path:
    """With the usual ending, unless the name has its own."""
    if out is None:
        return unused(path.with_suffix(ending))
    return out if out.suffix else out.with_suffix(ending)


def _say_written(files: list[Path]) -> None:
    for file in files:
        output.say(f"Wrote {file}")


def _scale(channel: Channel) -> str:
    if channel.kind != "signal":
        return channel.kind
    scale = f"{channel.uv_per_count:g} µV per count" if channel.uv_per_count else "no scale stated"
    scale += ", marked as bad" if channel.group == BAD else ""
    return scale + (f", recorded at {channel.own_rate_hz:g} Hz" if channel.own_rate_hz else "")
