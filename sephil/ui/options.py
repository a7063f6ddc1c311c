"""The options that several commands share, declared once and grouped as --help shows them."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Pair = tuple[float, float]
Group = dict[str, Any]
PANELS = (
    "Source",
    "Channels",
    "Stimuli",
    "Analysis",
    "Alarms",
    "Stimulator",
    "Simulation",
    "Session",
)


def group(panel: str, **options: tuple[Any, str, str]) -> Group:
    """Each option as its type, its flag with what follows it, and its help."""
    declared = {}
    for name, (kind, usage, text) in options.items():
        flag, _, metavar = usage.partition(" ")
        info = typer.Option(
            flag, metavar=metavar or None, help=text, show_default=False, rich_help_panel=panel
        )
        declared[name] = Annotated[kind if kind is bool else kind | None, info]
    return declared


SOURCE = group(
    "Source", source=(str, "--source SOURCE", "sim, lsl:NAME, serial:PORT, or a file to replay.")
)
RATE = group(
    "Source", rate_hz=(float, "--rate HZ", "The sampling rate, if the source states none.")
)
FORMAT = RATE | group(
    "Source",
    device=(
        list[Path],
        "--device PROFILE",
        "Take options from a TOML file, or from arm, leg, four-limbs or rat. Repeatable.",
    ),
    uv_per_count=(
        float,
        "--uv-per-count X",
        "Microvolts for each count, if the source states no scale.",
    ),
)
STREAMS = group(
    "Source",
    stream=(str, "--stream NAME", "The stream, or the MATLAB variable, to be read from a file."),
    markers=(str, "--markers NAME", "The stream of markers, on LSL or in an XDF file."),
    layout=(str, "--layout KIND", "continuous, average, or sweeps in columns, rows or stacked."),
    sweep_start_ms=(
        float,
        "--sweep-start-ms MS",
        "The time of a cut sweep's first sample, if the file has none.",
    ),
)
PROTOCOL = group(
    "Source",
    protocol=(
        str,
        "--protocol NAME",
        "On a serial port: sephil (default), spikerbox, chords or text.",
    ),
)
COUNT = group(
    "Source",
    channels=(int, "--channels N", "The number of channels on a serial port, or simulated."),
)
SERIAL = (
    PROTOCOL
    | COUNT
    | group(
        "Source",
        baud=(int, "--baud N", "The speed of the serial port."),
        bits=(int, "--bits N", "The resolution of a spikerbox or chords board."),
    )
)
LOCAL_NETWORK = group(
    "Source", lsl_network=(bool, "--lsl-network", "Let LSL use the local network.")
)
NETWORK = LOCAL_NETWORK | group(
    "Source", lsl_peers=(list[str], "--lsl-peer HOST", "Let LSL ask this computer. Repeatable.")
)
DURATION = group("Source", duration_s=(float, "--duration SECONDS", "End after this much signal."))
START = group("Source", start_s=(float, "--start SECONDS", "Leave out the signal before this."))
GROUPS = group(
    "Analysis",
    by=(str, "--by WHAT", "Compare groups: code, current, another label, or a number of blocks."),
    pair=(list[str], "--pair CODE=MS", "This code is a pair of pulses so far apart. Repeatable."),
    measure_ms=(Pair, "--measure-ms A B", "Also give each mean amplitude between these latencies."),
    pool=(bool, "--pool", "Give the peaks of all the sweeps, even if they are of several kinds."),
)
CHANNELS = (
    group(
        "Channels",
        primary=(
            list[str],
            "--primary CH",
            "A cortical channel: a label, a number from 1, or A-B. "
            "Write SITE:CH for one site only. Repeatable.",
        ),
        level=(
            list[str],
            "--level CH=LEVEL",
            "A peripheral, spinal, subcortical or cortical channel; or SITE:CH=LEVEL. Repeatable.",
        ),
        reference=(
            list[str],
            "--reference CH",
            "A further channel that shares the noise or the response, or 'all'. Repeatable.",
        ),
        strip=(list[str], "--strip CH", "A lead of a cortical strip. Repeat it in their order."),
        control=(list[str], "--control CH", "The peripheral channel of each site, in their order."),
        inverted=(bool, "--inverted", "The cortical leads are the other way round."),
        invert=(list[str], "--invert CH", "This channel alone is the other way round. Repeatable."),
    )
    | group(
        "Stimuli",
        trigger=(
            str,
            "--trigger CH",
            "Where stimulus times come from: a channel, markers, artifact or clock.",
        ),
        trigger_threshold=(
            float,
            "--trigger-threshold X",
            "For an analogue trigger: the distance from its resting level.",
        ),
        marker_delay_ms=(
            float,
            "--marker-delay-ms MS",
            "The time from each trigger or marker to the stimulus.",
        ),
        code=(str, "--code CODE", "The trigger or marker code of the stimuli."),
        site=(
            list[str],
            "--site CODE=NAME",
            "A stimulated limb, as in '1=left median'. Repeatable.",
        ),
        site_nerve=(
            list[str],
            "--site-nerve CODE=NERVE",
            "A site's nerve, if its name does not say. Repeatable.",
        ),
    )
    | group(
        "Analysis",
        band_hz=(Pair, "--band-hz LOW HIGH", "The pass band; 0 0 turns it off."),
        blank_ms=(float, "--blank-ms MS", "The time cut out at each stimulus (default 3)."),
        window_ms=(Pair, "--window-ms A B", "The cortical sweep, counted from the stimulus."),
        peak_ms=(Pair, "--peak-ms A B", "Where the first cortical peak is sought."),
        peak=(
            list[str],
            "--peak NAME=A:B",
            "A peak of your own and its range in ms, as in P1=7:14. Repeat it in their order.",
        ),
        sweeps=(int, "--sweeps N", "How many of the latest sweeps the estimate uses."),
    )
)
STIMULUS = group(
    "Stimuli",
    nerve=(str, "--nerve NAME", "tibial, median or ulnar; with --peak, any name."),
    stimulus_hz=(float, "--stimulus-hz HZ", "Stimuli a second at each site (default 5.1)."),
    jitter_ms=(float, "--jitter-ms MS", "How early or late each stimulus may be."),
)
METHOD = group(
    "Analysis",
    method=(
        str,
        "--method NAME",
        "auto (default), average, lms, nlms, rls, rlm, hos, mcranc, l1, wavelet, "
        "or such as rlm+wavelet.",
    ),
    param=(list[str], "--param KEY=VALUE", "A parameter of the method. Repeatable."),
) | group(
    "Alarms",
    baseline_sweeps=(
        int,
        "--baseline-sweeps N",
        "Take the baseline after N sweeps, not as soon as it is clear.",
    ),
    amplitude_limit_percent=(
        float,
        "--amplitude-limit PERCENT",
        "Alarm at this fall in amplitude (default 50).",
    ),
    latency_limit_percent=(
        float,
        "--latency-limit PERCENT",
        "Alarm at this rise in latency (default 10).",
    ),
)
PULSE = group(
    "Stimulator",
    current_ma=(float, "--current-ma MA", "The current of a stimulus."),
    width_ms=(float, "--width-ms MS", "The width of a stimulus (default 0.3)."),
)
STIMULATOR = PULSE | group(
    "Stimulator",
    stimulator=(str, "--stimulator KIND:PORT", "external (default), pulsepal:PORT or ttl:PORT."),
    most_ma=(float, "--most-ma MA", "The highest current that sephil may set."),
    armed=(bool, "--arm", "Let the stimulator fire."),
    ma_per_volt=(float, "--ma-per-volt X", "The gain of the isolator behind a Pulse Pal."),
)
RIG = (
    COUNT
    | PULSE
    | group(
        "Simulation",
        scenario=(
            str,
            "--scenario NAME",
            "What happens: steady (default), injury, arm, leg, four-limbs and more.",
        ),
        injury=(
            str,
            "--injury WHERE",
            "Injure the first limb at 30 s, as in above-spinal or below-spinal.",
        ),
        seed=(int, "--seed N", "The seed of the simulation."),
        speed=(str, "--speed X|max", "A multiple of real time, for a simulation or a replay."),
    )
)
SESSION = group(
    "Session",
    subject=(str, "--subject CODE", "The subject's code. Give no name or date of birth."),
    operator=(str, "--operator TEXT", "Who runs the session."),
    comment=(str, "--comment TEXT", "A remark for the recording and its report."),
    height_cm=(float, "--height-cm CM", "The subject's height, for the report and normal limits."),
    age_years=(float, "--age-years N", "The subject's age."),
    limb_temperature_c=(float, "--limb-temperature-c C", "The temperature of the limb."),
)
PUBLISH = group(
    "Session",
    publish=(str, "--publish NAME", "Send results to LSL as NAME-Measures and NAME-Events."),
)


def with_options(*groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add the groups to a command, whose first parameter then gets those that were given."""
    options = {name: kind for each in groups for name, kind in each.items()}
    shared = dict(sorted(options.items(), key=lambda pair: PANELS.index(_panel(pair[1]))))

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def call(**values: Any) -> None:
            given = {name: values.pop(name) for name in shared}
            command({name: value for name, value in given.items() if _is_set(value)}, **values)

        own = list(inspect.signature(command).parameters.values())[1:]
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                annotation=kind,
                default=False if kind.__origin__ is bool else None,
            )
            for name, kind in shared.items()
        ]
        call.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        call.__annotations__ = {each.name: each.annotation for each in own + added}
        return call

    return decorate


def _panel(option: Any) -> str:
    return option.__metadata__[0].rich_help_panel


def _is_set(value: Any) -> bool:
    return value is not False and value not in (None, [], (None, None))
