"""The command line. Each command imports its work when it runs, so that --help is quick."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sephil import __version__
from sephil.core.errors import InputError, RunError
from sephil.ui import options as o
from sephil.ui.options import with_options

if TYPE_CHECKING:
    from sephil.runner.plan import Plan

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
Given = dict[str, Any]
File = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]
Out = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="A new file to write.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
NoRecord = Annotated[bool, typer.Option("--no-record", help="Write no recording.")]
ANALYSIS = (o.CHANNELS, o.STIMULUS, o.METHOD, o.FORMAT, o.DURATION)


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


@app.command()
@with_options(o.RIG, *ANALYSIS)
def demo(given: Given, out: Out = None, as_json: Json = False, no_record: NoRecord = False) -> None:
    """Run the whole loop on the simulated rig."""
    from sephil.ui.commands import running

    running.demo(plan_of(given, usual_speed=1, source="sim", out=out), as_json, not no_record)


@app.command()
@with_options(o.SOURCE, *ANALYSIS, o.STREAMS, o.SERIAL, o.NETWORK, o.STIMULATOR, o.RIG)
def run(given: Given, out: Out = None, as_json: Json = False, no_record: NoRecord = False) -> None:
    """Monitor and record a source, or replay a file."""
    from sephil.ui.commands import running

    running.run(plan_of(given, usual_speed=1, out=out), as_json, not no_record)


@app.command()
@with_options(*ANALYSIS, o.STREAMS)
def extract(given: Given, file: File, out: Out = None, as_json: Json = False) -> None:
    """Estimate the response in a whole file."""
    from sephil.ui.commands import running

    running.extract(plan_of(given, source=os.path.join(".", file), out=out), as_json)


@app.command()
@with_options(o.CHANNELS, o.STIMULUS, o.FORMAT, o.DURATION, o.STREAMS)
def compare(given: Given, file: File, out: Out = None, as_json: Json = False) -> None:
    """Run every method on one file; --out saves the plot."""
    from sephil.ui.commands import comparing

    comparing.compare_methods(plan_of(given, out=out), file, as_json)


@app.command()
@with_options(o.FORMAT, o.STREAMS)
def info(given: Given, file: File, as_json: Json = False) -> None:
    """Describe a file."""
    from sephil.ui.commands import files

    files.info(file, plan_of(given).amplifier, as_json)


@app.command()
def review(
    file: File,
    at: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0, max=1e9, help="Start here.")
    ] = None,
) -> None:
    """Step through a recording, or follow a live one."""
    from sephil.ui.commands import files

    files.review(file, at)


@app.command()
def report(file: File, out: Out = None) -> None:
    """Write a recording's report as .html, .png or .pdf."""
    from sephil.ui.commands import files

    files.report(file, out)


@app.command()
def export(
    file: File,
    out: Out = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--format", metavar="NAME", help="csv, brainvision or edf; else as --out ends."
        ),
    ] = None,
) -> None:
    """Write results as .csv, or samples as .vhdr or .edf."""
    from sephil.ui.commands import files

    files.export(file, out, kind)


@app.command()
def recover(file: File, out: Out = None) -> None:
    """Copy a cut-off recording into a clean file."""
    from sephil.ui.commands import files

    files.recover(file, out)


@app.command()
@with_options(o.NETWORK)
def devices(given: Given, as_json: Json = False) -> None:
    """List the LSL streams and serial ports in reach."""
    from sephil.ui.commands import devices

    devices.devices(plan_of(given).amplifier, as_json)


@app.command()
@with_options(
    o.PROTOCOL, o.RIG, o.STIMULUS, o.DURATION,
    {"rate_hz": o.FORMAT["rate_hz"], "lsl_network": o.NETWORK["lsl_network"]},
)  # fmt: skip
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
            metavar="KIND@S[+S]", help="stall, drop, garbage, restart or reformat. Repeatable."
        ),
    ] = None,
) -> None:
    """Serve the simulated rig as a device."""
    from sephil.ui.commands import devices

    devices.simulate(plan_of(given, usual_speed=1), lsl, serial, triggers, stimulator, fault or [])


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle workers would spin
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
