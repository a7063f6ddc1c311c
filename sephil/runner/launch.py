"""From a plan to a running run."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace

from sephil.core.records import Action, Chunk
from sephil.core.settings import Norms, Settings
from sephil.pipeline import Pipeline
from sephil.pipeline.replay import ResumedReplay
from sephil.results.summary import Summary
from sephil.runner.feeding import Listener
from sephil.runner.plan import Plan
from sephil.runner.resuming import Earlier, replayed
from sephil.runner.run import Run
from sephil.runner.sources import Equipment, open_equipment
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder


@contextmanager
def launch(
    plan: Plan,
    summarise: Callable[[Pipeline], Summary],
    prepare: Callable[[Settings], None],
    earlier: Earlier | None = None,
    hears: Callable[[Chunk], None] | None = None,
) -> Iterator[Run]:
    """However the block ends, stimulation stops and the recording is closed.

    With the `earlier` parts of a case, it goes on with that.
    """
    actions: deque[Action] = deque()
    replayed_parts = {} if earlier else replayed(plan)
    with ExitStack() as stack:
        recorder = Recorder(plan.out, actions.append) if plan.out else None
        if recorder:
            stack.callback(recorder.close)
        equipment = open_equipment(plan, stack, prepare, actions.append)
        resumption = None
        if earlier:
            actions.extend(Action("notice", str(lost)) for lost in earlier.lost_parts)
            earlier.require_same_montage(equipment.stream)
            resumption = earlier.resumption(
                earlier.time_of(equipment.stream, plan.amplifier.source or "")
            )
            equipment.stream = replace(equipment.stream, started=earlier.stream.started)
        pipeline = (
            ResumedReplay(equipment.stream, equipment.settings, replayed_parts)
            if replayed_parts
            else Pipeline(equipment.stream, equipment.settings, resumption=resumption)
        )
        summary = summarise(pipeline)
        height_cm = equipment.session.height_cm
        summary.norms = Norms(pipeline.settings.normal_limits, height_cm)
        summary.events += earlier.events if earlier else []
        if plan.amplifier.markers and pipeline.trigger != "markers":
            text = f"onsets come from {pipeline.onsets}; for --markers, add --trigger markers"
            actions.append(Action("notice", text))
        asked_ms = plan.stimulation.width_ms
        given_ms = equipment.stimulator.status.width_ms
        if given_ms < asked_ms:
            text = f"the stimulator cannot give pulses of {asked_ms:g} ms, so gives {given_ms:g} ms"
            actions.append(Action("notice", text))
        listeners: list[Listener] = []
        if plan.publish:
            from sephil.drivers.lsl import library, outlets

            pylsl = library.load(plan.amplifier.lsl_network, plan.amplifier.lsl_peers)
            listeners.append(outlets.Publisher(pylsl, plan.publish, pipeline.traces).add_records)
        if recorder:
            header = _header(plan, equipment, pipeline)
            if earlier:  # a case that is under way must be monitored, even on a full disk
                recorder.start(earlier.continued(header, pipeline.clock.start_s), may_wait=True)
            else:
                recorder.start(header)
        run = Run(
            equipment.source,
            pipeline,
            summary,
            actions,
            stimulator=equipment.stimulator,
            recorder=recorder,
            listeners=listeners,
            duration_s=plan.duration_s,
            hears=hears,
        )
        try:
            yield run
        finally:
            run.close()


def _header(plan: Plan, equipment: Equipment, pipeline: Pipeline) -> Header:
    width_ms = equipment.stimulator.status.width_ms
    known = {"armed": plan.armed, "known_width_ms": width_ms if width_ms > 0 else None}
    stimulator = equipment.recorded_stimulator or asdict(plan.stimulation) | known
    return Header(
        equipment.stream,
        pipeline.settings,
        pipeline.traces,
        pipeline.montage.labels,
        {"amplifier": asdict(plan.amplifier), "stimulator": stimulator},
        pipeline.onsets,
        equipment.session,
    )
