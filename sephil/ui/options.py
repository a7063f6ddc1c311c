"""The options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Pair = tuple[float, float]
Group = dict[str, Any]


def option(kind: Any, flag: str, metavar: str | None, text: str) -> Any:
    declared = typer.Option(flag, metavar=metavar, help=text, show_default=False)
    return Annotated[kind if kind is bool else kind | None, declared]


SOURCE: Group = {
    "source": option(str, "--source", "SOURCE", "sim, lsl:NAME, serial:PORT, or a file to replay.")
}
CHANNELS: Group = {
    "primary": option(
        list[str],
        "--primary",
        "CH",
        "Channel with the response: a label, a number from 1, or A-B. Repeatable.",
    ),
    "reference": option(list[str], "--reference", "CH", "Channel with the noise. Repeatable."),
    "trigger": option(str, "--trigger", "CH", "A channel, or markers, artifact or clock."),
    "trigger_threshold": option(
        float, "--trigger-threshold", "X", "For an analogue trigger: counts from its idle level."
    ),
    "marker_delay_ms": option(float, "--marker-delay-ms", "MS", "Added to each marker's time."),
    "code": option(str, "--code", "CODE", "The trigger or marker code of the stimuli."),
    "site": option(list[str], "--site", "CODE=NAME", "A stimulated limb. Repeatable."),
    "control": option(list[str], "--control", "CH", "Peripheral channel of each site, in order."),
    "band_hz": option(Pair, "--band-hz", "LOW HIGH", "Pass band; 0 0 turns it off."),
    "blank_ms": option(float, "--blank-ms", "MS", "Length of the artifact's blanking."),
    "window_ms": option(Pair, "--window-ms", "A B", "The sweep, from the stimulus."),
    "peak_ms": option(Pair, "--peak-ms", "A B", "Where the first peak is sought."),
    "inverted": option(bool, "--inverted", None, "The leads are the other way round."),
    "sweeps": option(int, "--sweeps", "N", "Sweeps in the sliding estimate."),
}
STIMULUS: Group = {
    "nerve": option(str, "--nerve", "NAME", "tibial (default) or median."),
    "stimulus_hz": option(float, "--stimulus-hz", "HZ", "Stimuli a second at each site (5.1)."),
    "jitter_ms": option(float, "--jitter-ms", "MS", "Each stimulus is up to this early or late."),
}
METHOD: Group = {
    "method": option(
        str,
        "--method",
        "NAME",
        "auto (default), average, lms, nlms, rls, rlm, hos, mcranc, l1, wavelet, rlm+wavelet...",
    ),
    "param": option(list[str], "--param", "KEY=VALUE", "A parameter of the method. Repeatable."),
    "baseline_sweeps": option(
        int,
        "--baseline-sweeps",
        "N",
        "Take the baseline after N sweeps, not once it is reproducible.",
    ),
    "amplitude_limit_percent": option(
        float, "--amplitude-limit", "PERCENT", "Alarm at this fall (50)."
    ),
    "latency_limit_percent": option(
        float, "--latency-limit", "PERCENT", "Alarm at this rise (10)."
    ),
}
FORMAT: Group = {
    "device": option(list[Path], "--device", "PROFILE.toml", "Options from a profile. Repeatable."),
    "rate_hz": option(float, "--rate", "HZ", "Sampling rate, where the source states none."),
    "uv_per_count": option(float, "--uv-per-count", "X", "Scale, where the source states none."),
}
STREAMS: Group = {
    "stream": option(str, "--stream", "NAME", "The stream of samples in an XDF file."),
    "markers": option(str, "--markers", "NAME", "The marker stream, on LSL or in an XDF file."),
}
PROTOCOL: Group = {
    "protocol": option(str, "--protocol", "NAME", "sephil (default), spikerbox, chords or text.")
}
SERIAL: Group = PROTOCOL | {
    "baud": option(int, "--baud", "N", "Speed of the serial port."),
    "bits": option(int, "--bits", "N", "Resolution of a spikerbox or chords board."),
}
NETWORK: Group = {
    "lsl_network": option(bool, "--lsl-network", None, "Let LSL search the local network."),
    "lsl_peers": option(list[str], "--lsl-peer", "HOST", "Let LSL ask this host. Repeatable."),
}
RIG: Group = {
    "scenario": option(
        str,
        "--scenario",
        "NAME",
        "Simulated: steady (default), injury, anaesthetic-fade, cooling, cautery, "
        "lead-off, stimulator-failure or two-limbs.",
    ),
    "seed": option(int, "--seed", "N", "Seed of the simulation."),
    "channels": option(
        int, "--channels", "N", "Number of channels on a serial port, or simulated."
    ),
    "current_ma": option(float, "--current-ma", "MA", "Current of a stimulus."),
    "width_ms": option(float, "--width-ms", "MS", "Width of a stimulus (0.3)."),
    "speed": option(
        str, "--speed", "X|max", "Multiple of real time, for a simulation or a replay."
    ),
}
STIMULATOR: Group = {
    "stimulator": option(
        str, "--stimulator", "KIND:PORT", "external (default), pulsepal:PORT or ttl:PORT."
    ),
    "armed": option(bool, "--arm", None, "Let the stimulator fire."),
    "ma_per_volt": option(float, "--ma-per-volt", "X", "Gain of the isolator behind a Pulse Pal."),
    "publish": option(
        str, "--publish", "NAME", "Send results to LSL as NAME-Measures and NAME-Events."
    ),
}
DURATION: Group = {
    "duration_s": option(float, "--duration", "SECONDS", "End after this much signal.")
}


def with_options(*groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add the groups to a command, whose first parameter then gets those that were given."""
    shared = {name: kind for group in groups for name, kind in group.items()}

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


def _is_set(value: Any) -> bool:
    return value is not False and value not in (None, [], (None, None))
