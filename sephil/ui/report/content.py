"""What a report holds, in order, whatever its format."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from sephil.core.records import Reading
from sephil.core.summary import Summary
from sephil.storage.corrections import corrected_summary, summary_at
from sephil.storage.recording import Recording
from sephil.ui import words
from sephil.ui.grid import Column, columns_of, pairs_of, rows_of
from sephil.ui.replicates import Replicates
from sephil.ui.report import course, tables, waveforms
from sephil.ui.report.alarms import Alarm, alarms_of, table_of
from sephil.ui.report.series import duration_s
from sephil.ui.report.tables import Table

CAUTION = (
    f"sephil is {words.DISCLAIMER}. This report gives no verdict of normal or abnormal. "
    "± is one standard error."
)
SETTLE_S = 10.0  # at the moment of an alarm, the estimate holds only a few sweeps of the change


class Picture(NamedTuple):
    title: str
    height: float  # in inches
    draw: Callable[[Any], None]


class Blank(NamedTuple):
    """Room to write by hand: so many lines, and then the fields."""

    title: str
    lines: int
    fields: tuple[str, ...]


Part = Table | Picture | Blank


def parts_of(recording: Recording, negative_up: bool) -> list[Part]:
    summary, draw = corrected_summary(recording), Waveforms(recording, negative_up)
    alarms = alarms_of(summary, duration_s(recording))
    courses = [
        Picture(
            f"Course of {summary.traces[at].name}",
            3.0,
            partial(course.draw_course, recording, summary, at, negative_up),
        )
        for column in columns_of(summary.traces)
        for at in column.traces
    ]
    return [
        tables.session(recording, summary),
        table_of(alarms, summary),
        tables.states(summary),
        *draw.at_baseline(summary),
        *draw.at_alarms(alarms),
        *draw.of("Waveforms at the close", summary),
        Blank("Interpretation", 7, ("Name", "Signature", "Date")),
        tables.peaks(summary),
        *tables.between_peaks(summary),
        tables.baselines(summary),
        *courses,
        Picture("Signal quality", 3.6, partial(course.draw_quality, recording)),
        tables.events(summary),
        *tables.settings(recording),
    ]


class Waveforms:
    """A picture for each pair of limbs."""

    def __init__(self, recording: Recording, negative_up: bool) -> None:
        self._recording, self._negative_up = recording, negative_up
        self._replicates, self._pairs = (
            Replicates(recording),
            pairs_of(columns_of(recording.traces)),
        )

    def of(
        self, title: str, summary: Summary, pairs: list[list[Column]] | None = None
    ) -> list[Picture]:
        return [
            Picture(
                f"{title}: {' and '.join(each.site for each in pair)}, "
                f"{'negative' if self._negative_up else 'positive'} up",
                0.8 + waveforms.ROW_INCHES * max(len(rows_of(pair)), 1.5),
                partial(waveforms.draw_levels, self._replicates, summary, pair, self._negative_up),
            )
            for pair in (self._pairs if pairs is None else pairs)
        ]

    def at_baseline(self, summary: Summary) -> list[Picture]:
        """Each trace's first, whenever it was taken."""
        firsts = Summary(summary.stream, summary.traces)
        for first in reversed(summary.all_baselines):
            firsts.readings[first.trace] = Reading(first.sample, first.trace, first.estimate)
        return self.of("Waveforms at the first baseline", firsts) if summary.all_baselines else []

    def at_alarms(self, alarms: list[Alarm]) -> list[Picture]:
        """Alarms share a picture that shows all of them standing."""
        recording, pictures, shown = self._recording, [], set[int]()
        for number, alarm in enumerate(alarms):
            if number in shown:
                continue
            after_s = min(SETTLE_S, (alarm.until_s - alarm.event.time_s) / 2)
            sample = min(alarm.event.sample + round(after_s * recording.rate_hz), recording.samples)
            pair = next(each for each in self._pairs if any(alarm.trace in c.cells for c in each))
            sharing = [
                other
                for other, each in enumerate(alarms)
                if other == number
                or (
                    other > number
                    and each.event.sample <= sample < each.until_sample
                    and any(each.trace in column.cells for column in pair)
                )
            ]
            shown.update(sharing)
            when = words.moment(recording.stream, alarm.event.time_s + after_s)
            title = f"Waveforms in alarm {', '.join(str(each + 1) for each in sharing)}, at {when}"
            pictures += self.of(title, summary_at(recording, sample), [pair])
        return pictures
