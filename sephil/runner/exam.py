"""An exam: for each site in turn, find its current and record two replications."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from itertools import count

from sephil.core.pulses import Pulse
from sephil.core.records import Action
from sephil.results.groups import BLOCK, Grouping
from sephil.results.records import Reading
from sephil.results.recruitment import Recruitment
from sephil.results.summary import Summary
from sephil.runner.averaging import averaged
from sephil.runner.recruiting import CurrentSearch
from sephil.runner.rig import Rig
from sephil.sync.labels import LABEL

REPLICATIONS = 1, 2
PRECISION = 0.1 * math.sqrt(len(REPLICATIONS))  # of each, so that together they have a tenth
USUAL_SEARCH_PULSES = 60
USUAL_SWEEPS = 300
WAIT_S = 0.02


class Order(Enum):
    KEEP = auto()  # the present current, and end the search
    SKIP = auto()
    REPEAT = auto()
    QUIT = auto()


class _Ordered(Exception):
    def __init__(self, order: Order) -> None:
        self.order = order


@dataclass
class SiteExam:
    """How far one site has come."""

    name: str
    recruitment: Recruitment | None = None
    current_ma: float = math.nan
    replications: dict[int, Summary] = field(default_factory=dict)
    expected_sweeps: int = USUAL_SWEEPS  # in each replication
    is_over: bool = False


class Exam:
    """One thread calls `carry_out`; others watch it, and give it orders.

    With an external stimulator, it waits at each `request` until the operator has called `go_on`.
    `tell` gets a sentence for each thing that is done.
    """

    def __init__(self, rig: Rig, most_sweeps: int, tell: Callable[[str], None]) -> None:
        self._rig = rig
        self._blocks = rig.blocks
        self._most_sweeps = most_sweeps
        self._tell = tell
        self.run = rig.blocks.run
        self._blocks.pacer.between_pulses = self._obey
        self.sites = [
            SiteExam(name, expected_sweeps=min(USUAL_SWEEPS, most_sweeps))
            for name in self._blocks.sites
        ]
        self.site, self.replication = self.sites[0], 0  # which is 0 during the search
        self.request = ""
        self._order = list[Order]()
        self._answered = threading.Event()
        self._step_began = 0
        self._blocks.pacer.control.require_armed()

    def order(self, order: Order) -> None:
        self._order = [order]

    def go_on(self) -> None:
        self._answered.set()

    @property
    def is_asking(self) -> bool:
        return bool(self.request) and not self._answered.is_set()

    @property
    def last_given(self) -> Pulse | None:
        return self._blocks.pacer.last_given

    @property
    def stimuli_in_step(self) -> int:
        return self.run.pipeline.stimuli_found - self._step_began

    @property
    def seconds_left(self) -> float:
        """A guess from the errors so far."""
        stimuli = 0
        for site in (site for site in self.sites if not site.is_over):
            steps = [USUAL_SEARCH_PULSES, *[site.expected_sweeps] * len(REPLICATIONS)]
            if site is self.site:
                steps[self.replication] = max(steps[self.replication] - self.stimuli_in_step, 0)
                del steps[: self.replication]
            stimuli += sum(steps)
        return stimuli / self._blocks.settings.stimulus_hz

    def carry_out(self) -> None:
        try:
            for site in self.sites:
                self.site = site
                self._examine(site)
                site.is_over = True
        except _Ordered:
            self._note("the exam was ended early")

    def _examine(self, site: SiteExam) -> None:
        while (order := self._attempt(0, lambda: self._search(site))) is Order.REPEAT:
            pass
        if order is Order.SKIP:
            self._note(f"{site.name}: the operator skipped it")
        elif order is Order.KEEP:
            self._note(
                f"{site.name}: the operator kept {site.current_ma:g} mA, perhaps below the plateau"
            )
        elif site.recruitment:
            self._note(site.recruitment.text)
            site.current_ma = site.recruitment.plateau_ma
        curve = site.recruitment.groups if site.recruitment else []
        # What the live display last drew is a few sweeps of the search, and no result.
        outputs = enumerate(self.run.pipeline.traces)
        empty = [
            Reading(sample=0, trace=at, estimate=trace.no_estimate(), monitored=False)
            for at, trace in outputs
        ]
        self._rig.keep(site.name, [*empty, *curve])
        if order is not Order.SKIP and not math.isnan(site.current_ma):
            self._replicate(site)

    def _search(self, site: SiteExam) -> None:
        site.recruitment = None
        site.current_ma = math.nan
        search = CurrentSearch(self._blocks, self._blocks.site_named(site.name), self._ask_for)
        with self._blocks.block():
            for site.recruitment in search.steps():
                pass

    def _replicate(self, site: SiteExam) -> None:
        labels: dict[str, int] = {}  # those of the attempts that count, with their replications
        with self._blocks.block():
            try:
                for number in REPLICATIONS:
                    self._record_replication(site, number, labels)
            finally:
                if labels and not self.run.is_stopping:
                    self._keep_replications(site, labels)

    def _record_replication(self, site: SiteExam, number: int, labels: dict[str, int]) -> None:
        for attempt in count(1):
            label = f"replication {number}" + (f", attempt {attempt}" if attempt > 1 else "")
            labels[label] = number
            pulse = Pulse(site.current_ma, site=site.name, label=label)
            order = self._attempt(number, partial(self._average, site, number, pulse))
            if order is not Order.REPEAT:
                break
            del labels[label]
            site.replications.pop(number, None)
        why = "the operator ended it" if order else site.replications[number].stopped
        self._note(f"{site.name}, replication {number}: {self.stimuli_in_step} stimuli; {why}")

    def _average(self, site: SiteExam, number: int, pulse: Pulse) -> None:
        (pulse,) = self._blocks.checked([pulse], self._blocks.settings.stimulus_hz)
        self._ask_for(pulse)
        for progress in averaged(self._blocks, pulse, self._most_sweeps, PRECISION):
            site.replications[number], site.expected_sweeps = progress

    def _keep_replications(self, site: SiteExam, labels: dict[str, int]) -> None:
        self._blocks.pacer.end_block()
        sweeps = self._blocks.sweeps()
        numbers = [labels.get(sweep.conditions().get(LABEL, "")) for sweep in sweeps.table]
        rows = [row for row, number in enumerate(numbers) if number]
        places = [REPLICATIONS.index(number) for number in numbers if number]
        chosen = sweeps.select(rows).grouped(Grouping(BLOCK, REPLICATIONS, {}), places)
        summary = self._blocks.summary(chosen)
        curve = site.recruitment.groups if site.recruitment else []
        self._rig.keep(site.name, [*summary.readings, *summary.grouped, *curve])

    def _attempt(self, replication: int, step: Callable[[], None]) -> Order | None:
        """The order that cut it short, if one did. That to quit goes on up."""
        self.replication, self._step_began = replication, self.run.pipeline.stimuli_found
        try:
            step()
        except _Ordered as ordered:
            if ordered.order is Order.QUIT:
                raise
            return ordered.order
        return None

    def _ask_for(self, pulse: Pulse) -> None:
        if self._blocks.pacer.control.is_external:
            self._answered.clear()
            self.request = f"Stimulate {pulse.site} at {pulse.current_ma:g} mA, and press Enter."
            self._tell(self.request)
            try:
                while not self._answered.wait(WAIT_S):
                    self._obey()
            finally:
                self.request = ""
        self._obey()

    def _obey(self) -> None:
        """An order is obeyed even in a pause, which otherwise lasts here."""
        while True:
            if self._order and self._applies(order := self._order.pop()):
                raise _Ordered(order)
            if not self.run.is_paused or self.run.is_stopping:
                return
            self._blocks.pacer.idle(WAIT_S)

    def _applies(self, order: Order) -> bool:
        if order is not Order.KEEP:
            return True
        given = self.last_given
        if self.replication or not (given and given.site == self.site.name and given.current_ma):
            return False
        self.site.current_ma = given.current_ma
        return True

    def _note(self, text: str) -> None:
        self.run.actions.append(Action("notice", text))
        self._tell(text)
