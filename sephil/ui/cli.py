"""The command line. Each command imports its work when it runs, so that --help is quick."""

import atexit
import gc
import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from sephil import __version__
from sephil.core.errors import InputError, RunError
from sephil.ui import options as o
from sephil.ui.options import with_options

if TYPE_CHECKING:
    from sephil.runner.plan import Plan


class GroupedCommand(TyperCommand):
    """Plain help, with the options under their headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if option.param_type_name == "option" and (record := option.get_help_record(ctx)):
                panel = getattr(option, "rich_help_panel", None) or "Output"
                panels.setdefault(panel, []).append(record)
        for panel in sorted(panels, key=lambda panel: panel == "Output"):
            with formatter.section(panel if len(panels) > 1 else "Options"):
                formatter.write_dl(panels[panel])


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
Given = dict[str, Any]
File = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="FILE", help="A new file to write; its ending chooses the format."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
NoRecord = Annotated[bool, typer.Option("--no-record", help="Write no recording.")]
NegativeUp = Annotated[bool, typer.Option("--negative-up", help="Draw negative peaks upward.")]
View = Annotated[bool, typer.Option("--view", help="Show the run in a browser too.")]
At = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="A moment: seconds or M:SS from the start, or HH:MM:SS."),
]
ANALYSIS = (o.CHANNELS, o.STIMULUS, o.METHOD, o.FORMAT, o.DURATION)
EQUIPMENT = (o.STREAMS, o.SERIAL, o.NETWORK, o.STIMULATOR, o.RIG)


def plan_of(given: Given, **fixed: Any) -> "Plan":
    from sephil.ui import planning

    return planning.plan_of(given, **fixed)


def _version(asked: bool) -> None:
    if asked:
        print(f"sephil {__version__}")
        raise typer.Exit


@app.callback()
def sephil(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Show a somatosensory evoked potential while it is being recorded.

    Research software, not a medical device. Start with: sephil demo
    """


@app.command(cls=GroupedCommand)
@with_options(o.RIG, *ANALYSIS, o.SESSION)
def demo(
    given: Given,
    out: Out = None,
    as_json: Json = False,
    no_record: NoRecord = False,
    negative_up: NegativeUp = False,
    view: View = False,
) -> None:
    """Monitor a simulated subject; no hardware is needed."""
    from sephil.ui.commands import running

    running.demo(
        plan_of(given, usual_speed=1, source="sim", out=out),
        as_json,
        not no_record,
        negative_up,
        view,
    )


@app.command(cls=GroupedCommand)
@with_options(o.SOURCE, o.CHANNELS, o.STIMULUS, o.FORMAT, o.DURATION, *EQUIPMENT)
def check(
    given: Given,
    as_json: Json = False,
    derivations: Annotated[
        bool,
        typer.Option("--derivations", help="Listen for a minute, and rank the pairs of leads."),
    ] = False,
) -> None:
    """Judge the channels and triggers in a few seconds, and record nothing."""
    from sephil.ui.commands import devices

    devices.check(plan_of(given), as_json, derivations)


@app.command(cls=GroupedCommand)
@with_options(o.SOURCE, *ANALYSIS, *EQUIPMENT, o.SESSION, o.PUBLISH)
def run(
    given: Given,
    out: Out = None,
    as_json: Json = False,
    no_record: NoRecord = False,
    negative_up: NegativeUp = False,
    view: View = False,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Go on with this case, with its settings and baselines."),
    ] = None,
    new: Annotated[
        bool, typer.Option("--new", help="Begin a new case, although the last is unfinished.")
    ] = False,
) -> None:
    """Monitor and record an amplifier, or replay a file."""
    from sephil.ui.commands import running

    plan = plan_of(given, usual_speed=1, out=out)
    running.run(plan, as_json, not no_record, negative_up, view, resume, new)


@app.command(cls=GroupedCommand)
@with_options(o.SOURCE, *ANALYSIS, *EQUIPMENT, o.SESSION, o.PUBLISH)
def exam(
    given: Given,
    out: Out = None,
    as_json: Json = False,
    no_record: NoRecord = False,
    negative_up: NegativeUp = False,
    view: View = False,
) -> None:
    """Find each site's current, and record two replications of at most --sweeps each."""
    from sephil.ui.commands import examining

    plan = plan_of(given, usual_speed=1 if sys.stdout.isatty() else math.inf, out=out)
    examining.exam(plan, as_json, not no_record, negative_up, view)


@app.command(cls=GroupedCommand)
@with_options(*ANALYSIS, o.START, o.GROUPS, o.STREAMS, o.SESSION)
def extract(
    given: Given,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", show_default=False)],
    out: Out = None,
    as_json: Json = False,
    negative_up: NegativeUp = False,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a row for each file and peak.")
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", help="With --table: files at once; -1 uses every core."),
    ] = None,
) -> None:
    """Estimate the response in a whole file, or in many."""
    from sephil.ui.commands import extracting

    if table:
        extracting.tabulate(
            plan_of(given, out=out), files, table, 1 if jobs is None else jobs, as_json, negative_up
        )
    elif len(files) > 1 or jobs is not None:
        raise InputError("Several files, and --jobs, need a table. Add --table results.csv.")
    else:
        extracting.extract(plan_of(given, out=out), files[0], as_json, negative_up)


@app.command(cls=GroupedCommand)
@with_options(o.CHANNELS, o.STIMULUS, o.FORMAT, o.DURATION, o.START, o.STREAMS)
def compare(
    given: Given,
    file: File,
    out: Out = None,
    as_json: Json = False,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The true waveform, as a table of µV.")
    ] = None,
) -> None:
    """Run every method on one file; --out saves the plot."""
    from sephil.ui.commands import comparing

    comparing.compare_methods(plan_of(given, out=out), file, as_json, truth)


@app.command(cls=GroupedCommand)
@with_options(o.FORMAT, o.STREAMS)
def info(given: Given, file: File, as_json: Json = False) -> None:
    """Describe a file."""
    from sephil.ui.commands import files

    files.info(file, plan_of(given).amplifier, as_json)


@app.command(cls=GroupedCommand)
def review(
    file: File,
    at: At = None,
    negative_up: NegativeUp = False,
) -> None:
    """Step through a recording and correct its peaks, or follow a live one."""
    from sephil.ui.commands import files

    files.review(file, at, negative_up)


@app.command(cls=GroupedCommand)
def view(
    file: File,
    port: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=65535, help="On this machine; 0 takes a free one."),
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    negative_up: NegativeUp = False,
) -> None:
    """Show a recording in the browser, live or finished."""
    from sephil.ui.commands import files

    files.view(file, port, not no_browser, negative_up)


@app.command(cls=GroupedCommand)
def report(
    file: File,
    out: Out = None,
    negative_up: NegativeUp = False,
    paper: Annotated[str, typer.Option(metavar="NAME", help="For a PDF: a4 or letter.")] = "a4",
    at: At = None,
    interpretation: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Yours, which is kept with the case.")
    ] = None,
) -> None:
    """Write a recording's report as .html, .png or .pdf."""
    from sephil.ui.commands import files

    files.report(file, out, negative_up, paper, at, interpretation)


@app.command(cls=GroupedCommand)
def export(
    file: File,
    out: Out = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--format", metavar="NAME", help="csv, brainvision, edf or bids; else as --out ends."
        ),
    ] = None,
    subject: Annotated[
        str | None, typer.Option(metavar="CODE", help="For BIDS, if the recording has no code.")
    ] = None,
) -> None:
    """Write results as .csv, or samples as .vhdr, .edf or a BIDS dataset."""
    from sephil.ui.commands import files

    files.export(file, out, kind, subject)


@app.command(cls=GroupedCommand)
def recover(file: File, out: Out = None) -> None:
    """Copy a cut-off recording into a clean file."""
    from sephil.ui.commands import files

    files.recover(file, out)


@app.command(cls=GroupedCommand)
def profile(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Copy it to this file.")] = None,
) -> None:
    """List the ready profiles, or show one."""
    from sephil.ui.commands import files

    files.profile(name, out)


@app.command(cls=GroupedCommand)
@with_options(o.NETWORK)
def devices(given: Given, as_json: Json = False) -> None:
    """List the LSL streams and serial ports in reach."""
    from sephil.ui.commands import devices

    devices.devices(plan_of(given).amplifier, as_json)


@app.command(cls=GroupedCommand)
@with_options(o.PROTOCOL, o.RIG, o.STIMULUS, o.DURATION, o.RATE, o.LOCAL_NETWORK)
def simulate(
    given: Given,
    lsl: Annotated[str | None, typer.Option(metavar="NAME", help="Serve an LSL stream.")] = None,
    serial: Annotated[bool, typer.Option("--serial", help="Serve a pseudo-terminal.")] = False,
    triggers: Annotated[
        str, typer.Option(metavar="KIND", help="On LSL: levels, brainamp or markers.")
    ] = "levels",
    stimulator: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="Fire only when told, as a pulsepal or ttl port."),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND@S[+S]",
            help="stall, drop, garbage, restart, reformat, or busy for the stimulator. Repeatable.",
        ),
    ] = None,
) -> None:
    """Act as an amplifier on LSL or a serial port, for another sephil to read."""
    from sephil.ui.commands import devices

    devices.simulate(plan_of(given, usual_speed=1), lsl, serial, triggers, stimulator, fault or [])


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle workers would spin
    # Imports make many lasting objects. Searching those for garbage took a fifth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="sephil")
    except Exception as error:
        if os.environ.get("SEPHIL_TRACEBACK"):
            raise
        from sephil.ui.output import tell

        tell(f"Error: {_explain(error)}")
        sys.exit(2 if isinstance(error, InputError) else 1)


def _explain(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error}. Check the path, its permissions and the free space."
    return (
        f"{error!r}. This is a fault in sephil; set SEPHIL_TRACEBACK=1 to see where, and report it."
    )
