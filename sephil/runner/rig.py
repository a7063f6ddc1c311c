"""`connect`: an amplifier and a stimulator under a script."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from sephil.core.errors import InputError, require_range
from sephil.core.plugins import require_members
from sephil.core.pulses import Pulse, Stimulator
from sephil.core.records import Action
from sephil.core.settings import VERDICT_SWEEPS, Settings
from sephil.drivers.source import Source
from sephil.results.records import Reading, Record
from sephil.results.recruitment import Recruitment
from sephil.results.summary import Summary
from sephil.runner.averaging import averaged
from sephil.runner.blocks import Blocks, HeldSamples, by_what_differs
from sephil.runner.launch import launch
from sephil.runner.plan import Plan, plan_from_arguments
from sephil.runner.recruiting import CurrentSearch
from sephil.runner.sources import SOURCE_MEMBERS
from sephil.runner.warmup import warm_up
from sephil.storage.files import new_recording_path

MOST_SWEEPS = 20_000


def connect(
    source: str | os.PathLike[str] | Source,
    stimulator: str | Stimulator = "external",
    *,
    arm: bool = False,
    most_ma: float | None = None,
    record: bool | str | os.PathLike[str] = True,
    profile: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> "Rig":
    """Open an amplifier and a stimulator, for a script to give pulses and get their response.

    Parameters
    ----------
    source, stimulator : str or object
        As on the command line, such as "lsl:rig" and "pulsepal:COM3"; or a `Source` and a
        `Stimulator` of your own. The source "sim" brings its own stimulator.
    arm : bool
        Nothing fires without it.
    most_ma : float
        The highest current that may be given. It is needed where sephil sets the current.
    record : bool or path
        True records into the folder `recordings`.
    profile : path, optional
    **settings
        Fields of `Settings`, and the keys of a profile's other tables, such as ``ma_per_volt``.

    Returns
    -------
    Rig
        Use it in a `with` block. It has `give`, `average`, `recruit` and `note`.

    Examples
    --------
    >>> with sephil.connect("sim", arm=True, most_ma=25, record=False) as rig:
    ...     rig.give([sephil.Pulse(20)] * 10).accepted
    10
    """
    if arm is not True and arm is not False:
        raise InputError(f"arm is {arm!r}; give True or False.")
    named: dict[str, Any] = {} if most_ma is None else {"most_ma": most_ma}
    if isinstance(stimulator, str) and stimulator != "external":
        named["driver"], _, port = stimulator.partition(":")
        named |= {"port": port} if port else {}
    is_named = isinstance(source, str | os.PathLike)
    if not is_named:
        require_members(source, "source", *SOURCE_MEMBERS)
    settings |= {"source": str(source) if is_named else type(source).__name__, "profile": profile}
    return Rig(
        replace(
            plan_from_arguments(settings, named),
            armed=arm,
            out=new_recording_path() if record is True else Path(record) if record else None,
            own_source=None if isinstance(source, str | os.PathLike) else source,
            own_stimulator=None if isinstance(stimulator, str) else stimulator,
        )
    )


class Rig:
    """Nothing fires outside its calls. `path` is that of its recording, if it has one."""

    def __init__(self, plan: Plan, prepare: Callable[[Settings], None] = warm_up) -> None:
        plan = replace(plan, chosen=plan.chosen | {"scripted": True})
        heard = HeldSamples()
        self.path = plan.out
        self._results: dict[str, list[Record]] = {}
        with ExitStack() as stack:
            run = stack.enter_context(
                launch(
                    plan, lambda p: Summary(p.stream, p.traces, p.onsets), prepare, hears=heard.add
                )
            )
            self.blocks = Blocks(run, heard, plan.stimulation.width_ms)
            stack.callback(self._store_results)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stack.close()
        if kind is None and (error := self.blocks.run.error):
            raise error

    def close(self) -> None:
        """Leave the outputs at rest, and end the recording."""
        self.__exit__(None)

    def give(self, pulses: Iterable[Pulse], *, stimulus_hz: float | None = None) -> Summary:
        """Give them in order, and estimate their response in groups by what differs among them.

        If any is beyond a limit, none is given.
        """
        blocks = self.blocks
        stimulus_hz = blocks.settings.stimulus_hz if stimulus_hz is None else stimulus_hz
        if blocks.pacer.control.is_external:
            raise InputError(
                "sephil cannot fire an external stimulator. Name one and give arm=True, "
                "or only listen with average()."
            )
        checked = blocks.checked(
            [pulses] if isinstance(pulses, Pulse) else list(pulses), stimulus_hz
        )
        with blocks.block():
            blocks.give(checked, stimulus_hz)
            return self._kept(blocks.summary(by_what_differs(blocks.sweeps())))

    def average(
        self,
        *,
        current_ma: float | None = None,
        site: str | None = None,
        sweeps: int = 1000,
        precision: float = 0.1,
    ) -> Summary:
        """Go on until each trace's amplitude is known to that share, and its latency to 0.5 ms.

        A trace is done too if it is absent, or if more sweeps would not help. The summary's
        `stopped` says which. With an external stimulator it only listens.
        """
        require_range("sweeps", sweeps, VERDICT_SWEEPS, MOST_SWEEPS)
        require_range("precision", precision, 0.001, 1)
        blocks = self.blocks
        (pulse,) = blocks.checked([Pulse(current_ma, site=site)], blocks.settings.stimulus_hz)
        with blocks.block():
            (last,) = deque(averaged(blocks, pulse, int(sweeps), precision), maxlen=1)
        return self._kept(last.summary)

    def recruit(self, *, site: str | None = None) -> Recruitment:
        """Raise the current from 2 mA, until the site's most peripheral trace grows no more."""
        blocks = self.blocks
        if blocks.pacer.control.is_external:
            raise InputError(
                "sephil cannot set an external stimulator's current. Name one and give arm=True; "
                "or use sephil exam, which tells you what to set."
            )
        search = CurrentSearch(blocks, blocks.site_named(site), lambda pulse: None)
        with blocks.block():
            (found,) = deque(search.steps(), maxlen=1)
        blocks.run.actions.append(Action("notice", found.text))
        return found

    def note(self, text: str) -> None:
        """Store a note in the recording."""
        self.blocks.run.actions.append(Action("note", str(text)))

    def keep(self, site: str, records: Iterable[Record]) -> None:
        """The recording is to end with those of these that are of that site's traces."""
        traces = self.blocks.run.pipeline.traces
        own = {at for at, trace in enumerate(traces) if trace.site == site}
        self._results[site] = [
            record for record in records if getattr(record, "trace", None) in own
        ]

    def _kept(self, summary: Summary) -> Summary:
        for site in {trace.site for trace, estimate in summary.results if estimate.sweeps}:
            self.keep(site, [*summary.readings, *summary.grouped, *summary.pair_ratios])
        return summary

    def _store_results(self) -> None:
        run = self.blocks.run
        run.close()
        time_s = run.pipeline.clock.time_s(run.samples)
        records = list[Record]()
        for record in (record for own in self._results.values() for record in own):
            record = replace(record, time_s=time_s) if isinstance(record, Reading) else record
            records.append(replace(record, sample=run.samples))
        run.summary.add(records)
        if run.recorder:
            run.recorder.add_records(records)
