"""Go on with a case: take its settings, session and baselines, and refuse another montage."""

from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from sephil.core.convert import convert, field_names
from sephil.core.errors import InputError
from sephil.core.records import Event, Stream
from sephil.intake.channels import Amplifier
from sephil.monitoring.monitor import Pattern
from sephil.pipeline.resumption import ResumedTrace, Resumption, pattern_of
from sephil.results.records import OLD_S, Baseline
from sephil.runner.feeding import single_threaded
from sephil.runner.plan import Plan
from sephil.runner.sources import is_device
from sephil.storage.case import Case
from sephil.storage.layout import Header
from sephil.storage.parts import ENDINGS, new_part_path
from sephil.storage.tables import is_hdf5
from sephil.sync.finding import recorded_sweeps

ASKED_AGAIN = ("source", "lsl_network", "lsl_peers")  # as is everything about the stimulator


class Earlier:
    """What a case's earlier parts hand on. It is ready before any device is opened."""

    def __init__(self, case: Case) -> None:
        self.stream = case.stream
        self.events = list[Event](case.events)
        self.end_s = case.duration_s
        self.lost_parts = case.lost_parts
        self.case_id = case.case_id
        self.next_part = case.next_part
        self.next_path = new_part_path(case.paths[-1], self.next_part)
        self.names = {"continues": case.paths[-1].name, "continues_created": case.last_created}
        self._how = "ended" if case.ended else "was cut off"
        # As they were measured, since a correction lies beside the case and may be undone.
        summary = case.at(None, edits=[])
        self._traces = dict[int, ResumedTrace]()
        in_force = {
            at: found[1]
            for at in range(len(case.traces))
            if (found := summary.baseline_in_force(at)) and found[1].estimate.second_peak_ms > 0
        }
        for at in in_force:
            baselines = [*summary.baselines_of(at), in_force[at]]
            current_ma = case.stimulator_at(in_force[at].sample).current_ma
            stands = summary.readings[at].alarm_stands
            self._traces[at] = ResumedTrace(
                baselines, _pattern(case, in_force[at]), stands, current_ma
            )

    def resumption(self, time_s: float) -> Resumption:
        text = (
            f"the part before {self._how}, and nothing was recorded for {time_s - self.end_s:.0f} s"
        )
        return Resumption(time_s, text, self._traces)

    def continued(self, header: Header, time_s: float) -> Header:
        resumes = self.names | {"resumed_s": time_s}
        return replace(header, resumes=resumes, case_id=self.case_id, part=self.next_part)

    def time_of(self, stream: Stream, source: str) -> float:
        """Of the new stream's start. A file has its own time, and so follows at once."""
        if not (self.stream.started and (source == "sim" or is_device(source))):
            return self.end_s + 1
        then, now = (datetime.fromisoformat(s.started).astimezone() for s in (self.stream, stream))
        return max((now - then).total_seconds(), self.end_s + 1)

    def require_same_montage(self, now: Stream) -> None:
        for difference in _differences(self.stream, now):
            raise InputError(
                f"The montage is not the case's: {difference}. "
                "Set the amplifier up as it was, or begin a new case without --resume."
            )


def resumed(plan: Plan, path: Path) -> tuple[Plan, Earlier]:
    with Case(path) as case:
        if case.has_writer or case.is_growing():
            raise InputError(
                f"{case.paths[-1]} is still open in another run, which may be suspended. "
                "Go on with that run, or end it first."
            )
        if not case.is_monitored:
            raise InputError(f"{path} holds one estimate, and no case. Leave out --resume.")
        plan = replace(plan, stored=case.settings, amplifier=_amplifier(plan.amplifier, case))
        then = asdict(case.settings)
        now = asdict(plan.settings())
        for name in (name for name in then if then[name] != now[name]):
            raise InputError(
                f"The case has {name} = {then[name]!r}, and the options make it {now[name]!r}. "
                "--resume takes the settings from the case; leave that option out."
            )
        if plan.session.subject not in ("", subject := case.session.subject) and subject:
            raise InputError(f"The case is of the subject '{subject}'. Leave out --subject.")
        earlier = Earlier(case)
        return replace(plan, session=case.session.updated(plan.session)), earlier


def replayed(plan: Plan) -> dict[int, Resumption]:
    """By their first samples: how the replayed case's parts were resumed, if that still applies."""
    path = Path(plan.amplifier.source or "")
    if plan.start_s or not (path.suffix.lower() in ENDINGS and path.is_file() and is_hdf5(path)):
        return {}
    with Case(path) as case:
        parts = case.resumed_parts() if plan.settings(case.settings) == case.settings else []
    resumptions = {}
    for part, sample, time_s in parts:
        with Case(part, before=True) as before:
            resumptions[sample] = Earlier(before).resumption(time_s)
    return resumptions


def _amplifier(given: Amplifier, case: Case) -> Amplifier:
    """The case's own options go on holding for the same kind of device."""
    stored: dict[str, Any] = case.devices.get("amplifier", {})
    kinds = {(each or "").partition(":")[0] for each in (given.source, stored.get("source"))}
    if len(kinds) > 1:
        return given
    known = set(field_names(Amplifier)) - set(ASKED_AGAIN)
    own = {f.name: value for f in fields(given) if (value := getattr(given, f.name)) != f.default}
    return convert(Amplifier, {k: v for k, v in stored.items() if k in known} | own, "option")


def _differences(then: Stream, now: Stream) -> Iterator[str]:
    if then.rate_hz != now.rate_hz:
        yield f"the rate is {now.rate_hz:g} Hz, and was {then.rate_hz:g} Hz"
    for number, (old, new) in enumerate(zip(then.channels, now.channels), 1):
        if old.label != new.label:
            yield f"channel {number} is '{new.label}', and was '{old.label}'"
        if (old.uv_per_count, old.zero_count) != (new.uv_per_count, new.zero_count):
            scales = (f"{e.uv_per_count} µV a count from {e.zero_count:g}" for e in (new, old))
            yield "'{}' has {}, and had {}".format(new.label, *scales)
    for label in then.labels[len(now.labels) :]:
        yield f"the channel '{label}' is missing"
    for label in now.labels[len(then.labels) :]:
        yield f"the channel '{label}' is new"


def _pattern(case: Case, baseline: Baseline) -> Pattern:
    # If the part with its sweeps is lost, a later one has only repeated it.
    is_lost = case.time_at(baseline.sample) > baseline.time_s + OLD_S
    site = case.traces[baseline.trace].site
    count = 0 if is_lost else baseline.estimate.sweeps
    with single_threaded():
        sweeps = recorded_sweeps(case, site, baseline.sample, count, baseline.sweeps_since)
        return pattern_of(sweeps, baseline.trace, baseline.estimate)
