"""devices, check and simulate: find a source, try it, or stand in for one."""

import math
import signal
import tempfile
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.errors import InputError, RunError, require_choice
from sephil.core.records import Chunk, Floats, Rejection, Stimulus
from sephil.extraction.best_pair import ranked
from sephil.intake.channels import Amplifier
from sephil.pipeline import Pipeline
from sephil.results.json_values import plain
from sephil.results.records import Record
from sephil.results.summary import Summary
from sephil.runner.checking import check_channels
from sephil.runner.feeding import single_threaded
from sephil.runner.plan import Plan
from sephil.sync.finding import sweeps_at
from sephil.sync.table import stimulus_table
from sephil.sync.trigger_check import ON_TIME_MS, Delay, delay_of
from sephil.ui import output, words
from sephil.ui.commands.running import launch_to_end_cleanly

SECONDS = 8.0
MOST_SECONDS = 60.0
GRACE_S = 5.0  # beyond the time asked for, before a silent source is given up
LEAST_S = 0.5
SHOWN_PAIRS = 10
NOTICEABLE_MS = 0.4  # an amplifier's own filters make less
DELAYED = (
    "the stimulus artifact of {} comes {:.2f} ms after its triggers, which makes every latency as "
    "much too long. Give --marker-delay-ms {:.1f}"
)


def devices(options: Amplifier, as_json: bool) -> None:
    from sephil.drivers.listing import lsl_streams, serial_ports
    from sephil.drivers.lsl.library import WIDER

    streams = lsl_streams(options)
    ports = serial_ports()
    if as_json:
        output.say_json({"lsl": streams, "serial": ports})
        return
    for stream in streams:
        rate = f"{stream['rate_hz']:g} Hz" if stream["rate_hz"] else "irregular"
        output.say("{source}  type={type}  id={id}  on {host}".format(**stream))
        output.say(f"    {rate}: {', '.join(stream['channels'])}")
    if not streams:
        output.say(f"No LSL stream is in reach. {WIDER}")
    for port in ports:
        output.say(f"{port['source']}  {port['description']}")
    if not ports:
        output.say("No serial port was found.")


def simulate(
    plan: Plan,
    lsl: str | None,
    serial: bool,
    triggers: str,
    stimulator: str | None,
    faults: list[str],
) -> None:
    from sephil.runner.sources import make_rig
    from sephil.simulation import server, wires
    from sephil.simulation.scenarios import montage_name
    from sephil.simulation.stimulator import SimulatedPulsePal, SimulatedTriggerBox
    from sephil.simulation.wires import PseudoTerminal

    if bool(lsl) == serial:
        raise InputError("Choose one wire: --lsl NAME or --serial.")
    rig = make_rig(plan)
    options = plan.amplifier
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sephil-")))
        link = folder / "amplifier"
        wire = (
            wires.LslWire(lsl, triggers, options.lsl_network)
            if lsl
            else wires.SerialWire(options.protocol, link)
        )
        serving = server.Server(
            rig, wire, plan.speed, [server.parse_fault(text) for text in faults]
        )
        stack.callback(wire.unplug)
        command = f"sephil run {wire.plug(rig.stream)}"
        if rig.settings.scenario.levels:
            command += f" --device {montage_name(rig.settings.scenario)}"
        else:
            command += f" --nerve {rig.settings.nerve}"
        if "stimulus_hz" in plan.chosen:
            command += f" --stimulus-hz {rig.settings.stimulus_hz:g}"
        if stimulator:
            require_choice("simulated stimulator", stimulator, ("pulsepal", "ttl"))
            port = stack.enter_context(closing(PseudoTerminal(folder / "stimulator")))
            device = (
                SimulatedPulsePal(rig) if stimulator == "pulsepal" else SimulatedTriggerBox(rig)
            )
            serving.attach_stimulator(port, device.feed)
            command += f" --stimulator {stimulator}:{port.name} --arm"
        output.say(f"Waiting for a reader. In another terminal: {command}")
        if serial:
            output.say(
                f"After a restart the port may have another number; this link follows it: {link}"
            )
        serving.serve(plan.duration_s or math.inf)
    output.say(f"Made {rig.samples} samples and {rig.fired} stimuli.")


class Listening(Summary):
    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__(pipeline.stream, pipeline.traces, pipeline.onsets)
        self.chunks: list[Chunk] = []
        self.seen: list[Stimulus] = []

    def add_chunk(self, chunk: Chunk) -> None:
        super().add_chunk(chunk)
        self.chunks.append(chunk)

    def add(self, records: Iterable[Record]) -> None:
        super().add(records := list(records))
        self.seen += [record for record in records if isinstance(record, Stimulus)]


def check(plan: Plan, as_json: bool, derivations: bool) -> None:
    seconds = min(plan.duration_s or (MOST_SECONDS if derivations else SECONDS), MOST_SECONDS)
    plan = replace(plan, duration_s=seconds)
    with launch_to_end_cleanly(plan, Listening) as (run, suspension):
        if run.source.live:
            output.tell(f"Listening for {seconds:g} s; nothing is recorded.")
        deadline_s = time.monotonic() + seconds + GRACE_S if run.source.live else math.inf
        while not run.wait(0.1) and time.monotonic() < deadline_s:
            if suspension.is_due:
                suspension.carry_out()
    if run.error:
        raise run.error
    assert isinstance(run.summary, Listening)
    if run.summary.samples < LEAST_S * run.summary.stream.rate_hz:
        raise RunError("The source sent almost no samples. Start its acquisition, and try again.")
    facts = _facts(run.summary, run.pipeline)
    ranking = _ranking(run.summary, run.pipeline) if derivations else []
    if as_json:
        output.say_json(facts | {"derivations": list(map(plain, ranking))})
    else:
        _say(facts)
        output.say_derivations(ranking, SHOWN_PAIRS)


def _ranking(heard: Listening, pipeline: Pipeline) -> list[dict[str, Any]]:
    cut = Rejection.GAP, Rejection.PAUSED
    stimuli = [each if each.reason in cut else replace(each, reason="") for each in heard.seen]
    with single_threaded():
        sweeps = sweeps_at(heard.stream, pipeline.settings, lambda _: iter(heard.chunks), stimuli)
        return ranked(sweeps)[1]


def _facts(heard: Listening, pipeline: Pipeline) -> dict[str, Any]:
    stream = heard.stream
    raw = np.concatenate([chunk.samples for chunk in heard.chunks])
    labels = pipeline.montage.labels
    free = [
        at for at, name in enumerate(stream.labels) if name not in labels and at != pipeline.trigger
    ]
    others = [at for at in free if stream.channels[at].uv_per_count]
    samples = np.column_stack([pipeline.montage.microvolts(raw), stream.scaled(raw)[:, others]])
    names = labels + [stream.labels[at] for at in others]
    onsets = [each.sample for each in heard.seen]
    triggers = list[dict[str, Any]]()
    told_ms = pipeline.settings.marker_delay_ms
    # The pipeline has moved its stimuli to their artifact, and these are the triggers themselves.
    triggered = stimulus_table(stream, pipeline.settings, lambda _: iter(heard.chunks))
    for number, site in enumerate(pipeline.settings.all_sites):
        own = [row.sample for row in triggered if row.site == number]
        rate_hz = stream.rate_hz / float(np.median(np.diff(own))) if len(set(own)) > 2 else None
        delay = _delay(pipeline, site.name, samples, own)
        triggers.append({"site": site.name, "count": len(own), "rate_hz": rate_hz} | delay)
    artifacts = [
        {"site": trace.site, "channel": trace.channel, "size_uv": float(size_uv)}
        | {"tail_until_ms": _known(tail_ms), "hides_until_ms": _known(estimate.artifact_until_ms)}
        for (trace, estimate), (size_uv, tail_ms) in zip(heard.results, pipeline.artifacts())
        if estimate.sweeps
    ]
    return {
        "source": stream.source,
        "rate_hz": float(stream.rate_hz),
        "samples": heard.samples,
        "gaps": heard.gaps,
        "channels": [
            check_channel._asdict()
            for check_channel in check_channels(names, samples, stream.rate_hz, onsets)
        ],
        "onsets": heard.onsets,
        "expected_hz": pipeline.settings.stimulus_hz,
        "triggers": triggers,
        "artifacts": artifacts,
        "notices": [
            event.text for event in heard.events if event.kind in ("notice", "fault", "gap")
        ]
        + [
            DELAYED.format(trigger["site"], trigger["delay_ms"], trigger["delay_ms"] + told_ms)
            for trigger in triggers
            if NOTICEABLE_MS < abs(trigger["delay_ms"] or 0) < ON_TIME_MS + 2e3 / stream.rate_hz
        ],
    }


def _delay(pipeline: Pipeline, site: str, leads: Floats, triggers: list[int]) -> dict[str, Any]:
    """In whichever of the site's leads times the artifact best."""
    traces = [at for at, trace in enumerate(pipeline.traces) if trace.site == site]
    columns = [pipeline.montage.derivation_of(at)[1].column for at in traces]
    onsets = np.array(triggers, int)
    rate_hz = pipeline.stream.rate_hz
    found = [delay_of(leads[:, column], onsets, rate_hz) for column in columns]
    timed = [each for each in found if not math.isnan(each.delay_ms)]
    is_own = pipeline.trigger == "artifact"
    best = min([] if is_own else timed, key=lambda each: each.delay_error_ms, default=Delay())
    return plain(best._asdict())


def _say(facts: dict[str, Any]) -> None:
    length = words.clock(facts["samples"] / facts["rate_hz"])
    output.say(f"{facts['source']}: {length} at {facts['rate_hz']:g} Hz, {facts['gaps']} gaps")
    width = max(len(each["label"]) for each in [{"label": "channel"}, *facts["channels"]])
    output.say(f"{'channel':{width}}  noise µV  mains µV  offset µV  clipped  verdict")
    for each in facts["channels"]:
        figures = "{noise_uv:8.1f}  {mains_uv:8.1f}  {offset_uv:z9.0f}  {clipped:7.1%}".format(
            **each
        )
        output.say(f"{each['label']:{width}}  {figures}  {each['verdict']}")
    output.say(f"Triggers, from {facts['onsets']} ({facts['expected_hz']:g} Hz expected):")
    for each in facts["triggers"]:
        rate = (
            f" at {each['rate_hz']:.2f} Hz"
            if each["rate_hz"]
            else "; check the stimulator and --trigger"
        )
        output.say(f"  {each['site']}: {each['count'] or 'none'}{rate}")
        if (delay_ms := each["delay_ms"]) is not None:
            delay = words.with_error(delay_ms, each["delay_error_ms"], 2)
            jitter = f"with a jitter of {each['jitter_ms']:.2f} ms"
            output.say(f"    the artifact comes {delay} ms after the trigger, {jitter}")
    for each in facts["artifacts"]:
        said = f"{each['size_uv']:.0f} µV" if each["size_uv"] else "no larger than the noise"
        tail_ms = each["tail_until_ms"]
        hides_ms = each["hides_until_ms"]
        said += f", its tail reaches {tail_ms:.0f} ms" if tail_ms else ", no tail in the window"
        said += f" and hides the first {hides_ms:.0f} ms" if hides_ms and tail_ms else ""
        output.say(f"Stimulus artifact in {each['site']} {each['channel']}: {said}")
    for notice in facts["notices"]:
        output.say(f"Notice: {notice}")


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
