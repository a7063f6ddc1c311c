"""From a plan to a running run."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import TypeVar

from sephil.core.records import Action
from sephil.core.settings import Settings
from sephil.core.summary import Summary
from sephil.pipeline import Pipeline
from sephil.runner.analysis import Listener
from sephil.runner.plan import Plan
from sephil.runner.run import Run
from sephil.runner.sources import Bench, open_bench
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder

S = TypeVar("S", bound=Summary)


@contextmanager
def launch(
    plan: Plan, summarise: Callable[[Pipeline], S], prepare: Callable[[Settings], None]
) -> Iterator[tuple[Run, S, Bench]]:
    """However the block ends, stimulation stops and the recording is closed."""
    actions: deque[Action] = deque()
    with ExitStack() as stack:
        recorder = Recorder(plan.out, actions.append) if plan.out else None
        if recorder:
            stack.callback(recorder.close)
        bench = open_bench(plan, stack, prepare)
        pipeline = Pipeline(bench.stream, bench.settings)
        actions.extend(Action("notice", text) for text in bench.notices if text)
        listeners: list[Listener] = []
        if plan.publish:
            from sephil.drivers.lsl import library, outlets

            pylsl = library.load(plan.amplifier.lsl_network, plan.amplifier.lsl_peers)
            listeners.append(outlets.Publisher(pylsl, plan.publish, pipeline.traces).add_records)
        if recorder:
            stimulator = asdict(plan.stimulation) | {"armed": plan.armed}
            devices = {"amplifier": asdict(plan.amplifier), "stimulator": stimulator}
            labels = pipeline.montage.labels
            recorder.start(
                Header(bench.stream, pipeline.settings, pipeline.traces, labels, devices)
            )
        summary = summarise(pipeline)
        run = Run(
            bench.source,
            pipeline,
            summary,
            actions,
            stimulator=bench.stimulator,
            recorder=recorder,
            listeners=listeners,
            duration_s=plan.duration_s,
        )
        try:
            yield run, summary, bench
        finally:
            run.stop()
            run.wait(None)
