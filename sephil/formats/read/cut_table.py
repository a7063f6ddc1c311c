"""Tell whether a table holds sweeps that are already cut, or an average, and how they lie."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import MAX_CHANNELS, MAX_RATE_HZ, Floats, Marker, Stream
from sephil.core.settings import VERDICT_SWEEPS
from sephil.formats.read.marks import stimuli_of
from sephil.formats.read.memory import CutSweeps
from sephil.formats.read.table import LONGEST_S, PLAUSIBLE_HZ, SECONDS, TextTable
from sephil.intake.channels import TIME, Amplifier, describe, microvolts_per
from sephil.intake.counter import LEAST_ROWS

SWEEP = re.compile(r"(sweep|trial|epoch|trace|segment|rep\w*|response|stim\w*)?[ _#.]*(\d*)", re.I)
TIME_CELL = re.compile(r"(?:t|time)?[ _=]*([-+]?[\d.,]+(?:e[-+]?\d+)?) *(m?s)?", re.I)
CHANNEL = re.compile(r"(ch|chan|channel|electrode|lead|derivation)s?([ _]?(name|label))?")
ELECTRODE = re.compile(r"(fp|af|fc|ft|cp|tp|po|[fctpo])(z|\d\d?)'?(-\w+'?)?", re.I)
LONGEST_FROM_ZERO_S = 0.5  # of a sweep that begins at its stimulus; a longer one is a recording
LATEST_START_S = 0.02
SHORTEST_S = 0.015
HEAD_VALUES = 200_000
LONGEST_ROWS = 20_000
LEAST_SWEEP_COLUMNS = 30
MOST_LEADING = 3  # columns of labels before the samples of a row
NUMBERING = ("index", "sweep", "trial", "epoch", "segment", "condition")
COLUMNS_ARE_SWEEPS = "each column is read as a sweep; if they are channels, give --layout average"
COLUMNS_ARE_CHANNELS = "each column is read as a channel; if they are sweeps, give --layout columns"
HEADINGS_REPEAT = "its headings repeat, so each round of them is read as a sweep"
STACKED = "its times begin again and again, so it is read as sweeps, one below another"
Names = list[tuple[str, str]]


class Times(NamedTuple):
    start_ms: float | None  # None if nothing says where the stimulus is
    rate_hz: float


def cut_sweeps(table: TextTable, options: Amplifier) -> CutSweeps | None:
    """None if it is a continuous recording."""
    layout = options.layout
    if layout == "continuous":
        return None
    if layout in (None, "rows") and (found := _in_rows(table, options)):
        return found
    names = table.names
    time = next((at for at, (name, _) in enumerate(names) if TIME.fullmatch(name.casefold())), None)
    head = table.read(0, min(table.rows, max(HEAD_VALUES // len(names), LONGEST_ROWS)))
    if time is None and _is_axis(head[:, 0]) and not _only_counts(head[:, 0]):
        time = 0
    kept = [at for at in range(len(names)) if at != time and not _is_numbering(names[at][0])]
    if time is None:
        return _without_times(table, options, kept)
    axis = _first_run(table, time, head[:, time], math.inf if layout else LONGEST_S * MAX_RATE_HZ)
    length = len(axis)
    times = times_in(axis, names[time][1], table.stated_hz or options.rate_hz)
    if layout and times and (layout == "stacked") != (length < table.rows):
        own = "stacked" if length < table.rows else "columns or average"
        raise InputError(
            f"The times in {table.path} {'begin again' if length < table.rows else 'never restart'}"
            f", so it cannot be read with --layout {layout}. Give --layout {own}."
        )
    if times and length < table.rows:
        is_cut = layout or (_is_sweep(times, length, []) and _restarts(table, time, axis))
        return (
            _stacked(table, times, axis, time, kept, ([STACKED] if not layout else []))
            if is_cut
            else None
        )
    if not layout and not (times and _is_sweep(times, length, [names[at] for at in kept])):
        return None
    if times is None:
        raise InputError(f"The times in {table.path} do not rise evenly. Mend or remove them.")
    return _in_columns(table, times, kept, layout)


def _first_run(table: TextTable, time: int, axis: Floats, most_rows: float) -> Floats:
    """The times until they first fail to rise, as far as a sweep could reach."""
    while (np.diff(axis) > 0).all() and len(axis) < min(table.rows, most_rows):
        stop = min(len(axis) + max(HEAD_VALUES // len(table.names), 1000), table.rows)
        axis = np.append(axis, table.read(len(axis), stop)[:, time])
    return axis[: np.argmax(np.append(np.diff(axis) <= 0, True)) + 1]


def _restarts(table: TextTable, time: int, axis: Floats) -> bool:
    return bool(abs(table.read(len(axis), len(axis) + 1)[0, time] - axis[0]) < axis[1] - axis[0])


def _stimuli(table: TextTable, rows: range, numbers: dict[str, Floats]) -> list[Marker]:
    """What the first row of each sweep says of it, in words and in these columns of numbers."""
    words = table.words(rows) if table.words else [{}] * len(rows)
    for name in filter(TIME_CELL.fullmatch, next(iter(words), {})):
        raise InputError(f"The column '{name}' of {table.path} is not plain numbers. Mend it.")
    return stimuli_of(
        [own | {k: f"{v[at]:.10g}" for k, v in numbers.items()} for at, own in enumerate(words)]
    )


def _is_sweep(times: Times, length: int, names: Names) -> bool:
    start_s = (times.start_ms or 0) / 1e3
    seconds = length / times.rate_hz
    if _are_sweeps(names, numbers_count=False):
        return True
    longest_s = LONGEST_S if start_s < 0 else LONGEST_FROM_ZERO_S
    has_trigger = any(describe(*name).kind == "trigger" for name in names)
    fits = start_s <= LATEST_START_S and seconds <= longest_s and start_s + seconds > SHORTEST_S
    return fits and not has_trigger


def _are_sweeps(names: Names, numbers_count: bool) -> bool:
    """Whether the names are like "Sweep 1", or else, if `numbers_count`, like "1"."""
    found = [SWEEP.fullmatch(name) for name, _ in names]
    return len(names) > 1 and all(each and each[2] and (each[1] or numbers_count) for each in found)


def _is_numbering(name: str) -> bool:
    return name.casefold() in NUMBERING


def _only_counts(axis: Floats) -> bool:
    return axis[0] >= 0 and bool((np.diff(axis) == 1).all())


def _in_columns(table: TextTable, times: Times, kept: list[int], layout: str | None) -> CutSweeps:
    values = table.read(0, table.rows)[:, kept]
    names = [table.names[at] for at in kept]
    width = len(set(names))
    if (
        layout != "average"
        and len(names) > width
        and names == names[:width] * (len(names) // width)
    ):
        sweeps = values.reshape(len(values), -1, width)
        stimuli = [Marker(0)] * sweeps.shape[1]
        notices = [HEADINGS_REPEAT]
        return _made(
            table, names[:width], times, len(values), lambda at: sweeps[:, at], stimuli, notices
        )
    is_many = len(kept) >= VERDICT_SWEEPS and (not table.is_named or _are_sweeps(names, True))
    if layout == "average" or not (layout or is_many or _are_sweeps(names, False)):
        notices = [COLUMNS_ARE_CHANNELS] if len(kept) > 1 and not layout else []
        return _made(table, names, times, len(values), lambda _: values, [Marker(0)], notices)
    units = {unit for _, unit in names}
    scales = np.array([microvolts_per(unit) or 1 for _, unit in names])
    unit = "uV" if all(map(microvolts_per, units)) else ""
    notices = [COLUMNS_ARE_SWEEPS] if not layout else []
    sweeps = values * scales if unit else values
    # Headings such as "left 1" and "right 1" name conditions, unless each has its own name.
    stems = [re.sub(r"[ _#.-]*\d+$", "", name).casefold() for name, _ in names]
    is_labelled = table.is_named and 1 < len(set(stems)) <= len(stems) / 2
    stimuli = stimuli_of([{"heading": stem} if is_labelled else {} for stem in stems])
    notices += [table.left_out.strip()] if table.left_out else []
    return _made(
        table, [("CH1", unit)], times, len(values), lambda at: sweeps[:, [at]], stimuli, notices
    )


def _in_rows(table: TextTable, options: Amplifier) -> CutSweeps | None:
    """The times may stand in the headings, or in the first row of numbers."""
    cells = [TIME_CELL.fullmatch(name) for name, _ in table.names]
    headed = np.array([float(cell[1].replace(",", ".")) if cell else np.nan for cell in cells])
    said = [*(cell[2] for cell in cells if cell), *(unit for _, unit in table.names)]
    unit = next((each for each in said if each and each.casefold() in SECONDS), "")
    uv_unit = next((each for each in said if each and microvolts_per(each)), "")
    is_told = options.layout == "rows"
    rate_hz = table.stated_hz or options.rate_hz
    for axis, first_row in ((headed, 0), (table.read(0, 1)[0], 1)):
        skipped = next((at for at in range(MOST_LEADING + 1) if _is_axis(axis[at:])), None)
        if skipped is None:
            continue
        axis = axis[skipped:]
        count = table.rows - first_row
        if not unit and _only_counts(axis):
            times = assumed_times(table, options) if is_told else None
        else:
            times = times_in(axis, unit, rate_hz)
        if times:
            return _rows(table, uv_unit, times, first_row, skipped, count)
    is_timed = len(headed) > LEAST_SWEEP_COLUMNS and np.isfinite(headed).mean() > 0.9
    if is_timed and (unit or (headed < 0).any()):
        raise InputError(
            f"The times in the headings of {table.path} do not rise evenly. Put its columns in "
            f"the order of time, behind any labels.{table.left_out}"
        )
    if is_told:
        skipped = sum(_is_numbering(name) for name, _ in table.names[:MOST_LEADING])
        return _rows(table, uv_unit, assumed_times(table, options), 0, skipped, table.rows)
    return None


def _rows(
    table: TextTable, unit: str, times: Times, first: int, skipped: int, count: int
) -> CutSweeps:
    """Each row is a sweep; but rows that bear the names of channels are those channels of one."""
    rows = range(first, first + count)
    length = len(table.names) - skipped
    leading = np.array([table.read(at, at + 1)[0, :skipped] for at in rows])
    stimuli = _stimuli(table, rows, {table.names[at][0]: leading[:, at] for at in range(skipped)})
    of_channel = defaultdict(list)
    column = _channel_column(stimuli)
    for row, stimulus in zip(rows, stimuli):
        of_channel[dict(stimulus.labels).get(column or "", "CH1")].append(row)
    if len(set(map(len, of_channel.values()))) > 1:
        raise InputError(
            f"The channels of {table.path} differ in their numbers of rows. Mend that."
        )
    sweeps = list(zip(*of_channel.values()))
    names = [(name, unit) for name in of_channel]

    def read(at: int) -> Floats:
        return np.vstack([table.read(row, row + 1)[:, skipped:] for row in sweeps[at]]).T

    notice = "each row is read as a sweep" + (
        f" of the channel in '{column}'" if len(names) > 1 else ""
    )
    return _made(
        table, names, times, length, read, [stimuli[own[0] - first] for own in sweeps], [notice]
    )


def _channel_column(rows: list[Marker]) -> str | None:
    for name, _ in rows[0].labels:
        cells = (dict(row.labels).get(name, "") for row in rows)
        if CHANNEL.fullmatch(name) or all(map(ELECTRODE.fullmatch, cells)):
            return name
    return None


def _stacked(
    table: TextTable, times: Times, axis: Floats, time: int, kept: list[int], notices: list[str]
) -> CutSweeps:
    """One sweep below another. A number that changes only from sweep to sweep is a label."""
    length = len(axis)
    names = table.names

    def read(at: int) -> Floats:
        rows = table.read(at * length, min((at + 1) * length, table.rows))
        step = axis[1] - axis[0]
        if len(rows) < length or not np.allclose(rows[:, time], axis, rtol=0, atol=step / 2):
            raise InputError(
                f"Sweep {at + 1} in {table.path} has other times than the first, or rows are "
                "missing or added there. Give every sweep the same times."
            )
        return rows

    starts = range(0, table.rows, length)
    first = read(0)
    firsts = np.array([table.read(at, at + 1)[0] for at in starts])
    is_label = (first == first[0]).all(axis=0) & (firsts != firsts[0]).any(axis=0)
    labels = {name: at for at, (name, unit) in enumerate(names) if is_label[at] and not unit}
    kept = [at for at in kept if at not in labels.values()]
    stimuli = _stimuli(table, starts, {name: firsts[:, at] for name, at in labels.items()})
    names = [names[at] for at in kept]
    return _made(table, names, times, length, lambda at: read(at)[:, kept], stimuli, notices)


def _without_times(table: TextTable, options: Amplifier, kept: list[int]) -> CutSweeps | None:
    names = [table.names[at] for at in kept]
    rate_hz = table.stated_hz or options.rate_hz
    if options.layout == "stacked":
        raise InputError(f"{table.path} needs a column called time to be read as stacked sweeps.")
    if options.layout or _are_sweeps(names, numbers_count=False):
        return _in_columns(table, assumed_times(table, options), kept, options.layout)
    is_short = rate_hz and SHORTEST_S < table.rows / rate_hz <= LONGEST_FROM_ZERO_S
    if len(kept) > MAX_CHANNELS or (is_short and len(kept) >= VERDICT_SWEEPS):
        raise InputError(
            f"{table.path} has {table.rows} rows and {len(kept)} columns, so it may hold sweeps "
            "that are already cut. Say how with --layout columns, rows, average or continuous."
        )
    return None


def assumed_times(table: TextTable, options: Amplifier) -> Times:
    if not (rate_hz := table.stated_hz or options.rate_hz):
        raise InputError(
            f"The sweeps in {table.path} have no times. Give --rate and --sweep-start-ms."
            + table.left_out
        )
    return Times(None, rate_hz)


def _is_axis(values: Floats) -> bool:
    """Whether they rise evenly, though they may have been rounded."""
    if len(values) < LEAST_ROWS or not (np.diff(values) > 0).all():
        return False
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    is_rounded = np.ptp(values - even) < step and np.diff(values).min() < 0.99 * step
    return bool(is_rounded or (np.abs(np.diff(values) - step) < step / 2).all())


def times_in(axis: Floats, unit: str, known_hz: float | None) -> Times | None:
    """Without a unit, they are the first of seconds, milliseconds or samples that fits."""
    if not _is_axis(axis):
        return None
    step = (axis[-1] - axis[0]) / (len(axis) - 1)
    for seconds in [SECONDS.get(unit.casefold(), 1)] if unit else [1, 1e-3, 1 / (known_hz or 1)]:
        rate_hz = float(1 / (step * seconds))
        fits = abs(rate_hz / known_hz - 1) < 0.01 if known_hz else rate_hz >= PLAUSIBLE_HZ[0]
        if fits or unit:
            is_round = abs(rate_hz - round(rate_hz)) < rate_hz / len(axis) / 20
            return Times(1e3 * seconds * axis.item(0), round(rate_hz, 0 if is_round else 6))
    return None


def _made(
    table: TextTable,
    names: Names,
    times: Times,
    length: int,
    read: Callable[[int], Floats],
    stimuli: list[Marker],
    notices: list[str],
) -> CutSweeps:
    channels = tuple(describe(*name) for name in names)
    stream = Stream(times.rate_hz, channels, source=table.path.name, is_average=len(stimuli) == 1)
    return CutSweeps(stream, times.start_ms, length, read, stimuli, notices)
