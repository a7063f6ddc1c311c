"""`analyse`, `extract` and `monitor`: a file, one of MNE's objects or some arrays, from Python."""

import warnings
from contextlib import ExitStack
from typing import Any

from numpy.typing import ArrayLike

from sephil.core.convert import convert, field_names
from sephil.core.errors import InputError, Notice
from sephil.core.plugins import method_name
from sephil.core.settings import DEFAULT_BAND_HZ, Settings
from sephil.formats.excerpt import Excerpt
from sephil.formats.read.memory import ArrayFile, is_data
from sephil.results.estimate import Estimate
from sephil.results.summary import Summary
from sephil.runner.files import estimate_file, follow_file, open_data
from sephil.runner.plan import plan_from_arguments
from sephil.runner.selection import Selection, require_stimuli, require_sweeps, select

CHOSEN_BY_THE_ARRAYS = ("primary", "reference", "trigger", "sites", "levels", "parameters")


def analyse(data: Any, *, events: ArrayLike | None = None, **settings: Any) -> Summary:
    """Estimate the response in all the sweeps of a file, or of one of MNE's objects.

    The rate, the units and the stimuli come from `data`, which is not changed. Its bad channels
    and its spans annotated as BAD_ are left out. For a baseline and alarms, use `monitor`.

    Parameters
    ----------
    data : path, mne.io.Raw, mne.Epochs or mne.Evoked
    events : array of int, (stimuli, 3) or (stimuli,), optional
        MNE's events, or else samples counted from the first in `data`.
    **settings
        Fields of `Settings`, such as ``primary="CP3-Fz"``, ``reference="all"`` or ``nerve``. For a
        file that does not state them, also ``rate_hz``, ``uv_per_count`` and ``layout``. Where
        there are several stimulus codes, choose with ``code``, or name each in ``sites``.
        ``by`` makes groups: "code", "current", another label, a number of blocks, or an array with
        a label for each stimulus. ``start_s`` and ``duration_s`` take a stretch. ``profile`` names
        a TOML file, and ``height_cm`` serves its normal limits. ``pairs`` gives the interval in ms
        of each code that is a pair of pulses.

    Returns
    -------
    Summary
        Its `estimates` have an `Estimate` for each trace. Its `peaks` and `sweeps` are tables for
        `pandas.DataFrame`, and its `notices` say what was odd about the input. Each is a warning
        too. Sweeps of several kinds get no peaks unless ``pool=True``; see `Summary.mixed`.

    Examples
    --------
    >>> result = sephil.analyse(raw, primary="Cz", reference="all", nerve="tibial")
    >>> round(result.estimates[0].latency_ms), len(result.sweeps["gain"]) == result.accepted
    (38, True)
    """
    with ExitStack() as stack:
        chosen = _chosen_data(data, events, settings, stack, is_whole=True)
        summary = require_sweeps(estimate_file(chosen, single_sweeps=True))
    _warn(summary)
    return summary


def extract(
    primary: ArrayLike,
    references: ArrayLike | None,
    onsets: ArrayLike,
    rate_hz: float | None = None,
    nerve: str | None = None,
    method: Any = "auto",
    band_hz: tuple[float, float] | None = DEFAULT_BAND_HZ,
    window_ms: tuple[float, float] | None = None,
    *,
    level: str = "cortical",
    **options: Any,
) -> Estimate:
    """Estimate the response in all the sweeps of some arrays.

    Parameters
    ----------
    primary : array of float, (samples,)
        The channel that holds the response, in µV.
    references : array of float, (samples,) or (samples, channels), or None
        Further channels, in µV.
    onsets : array of int, (stimuli,)
        The sample at which each stimulus came.
    rate_hz : float
        The sampling rate, which must be given.
    nerve : {"tibial", "median", "ulnar"}
        It must be given, unless `peaks` names your own.
    method : str, object or function
        "auto", or a published method such as "average" or "rlm"; or an object of your own with
        ``process(primary, references)``, or a function that makes one.
    band_hz : (float, float) or None
        The pass band.
    window_ms : (float, float), optional
        The sweep, counted from the stimulus.
    level : {"peripheral", "spinal", "subcortical", "cortical"}
    **options
        The method's parameters, or further fields of `Settings`.

    Returns
    -------
    Estimate
        If no sweep was usable, it has ``sweeps == 0`` and is not `present`.

    Examples
    --------
    >>> estimate = sephil.extract(primary, reference, onsets, rate_hz=5000, nerve="tibial")
    >>> estimate.verdict, round(estimate.latency_ms)
    ('present', 38)
    """
    named = {"nerve": nerve, "method": method, "band_hz": band_hz, "window_ms": window_ms}
    options = {"sweeps": None, **named, **options}
    summary = estimate_file(_chosen_arrays(primary, references, onsets, rate_hz, level, options))
    _warn(summary)
    return summary.readings[0].estimate


def monitor(
    data: Any = None,
    /,
    references: ArrayLike | None = None,
    onsets: ArrayLike | None = None,
    rate_hz: float | None = None,
    nerve: str | None = None,
    method: Any = None,
    band_hz: tuple[float, float] | None = DEFAULT_BAND_HZ,
    window_ms: tuple[float, float] | None = None,
    *,
    events: ArrayLike | None = None,
    baseline_sweeps: int | None = None,
    **settings: Any,
) -> Summary:
    """Follow the response as a live run would, in some arrays, a file or one of MNE's objects.

    Parameters
    ----------
    data : array of float, (samples,); or path; or mne.io.Raw
        The primary channel as for `extract`, or the data as for `analyse`.
    references, onsets, rate_hz, nerve, method, band_hz, window_ms
        As for `extract`. A file or a Raw has its own references and onsets.
    events : array of int, optional
        As for `analyse`.
    baseline_sweeps : int, optional
        Take the baseline after so many sweeps, and not as soon as the response is reproducible.
    **settings
        The further ones of `extract` or of `analyse`.

    Returns
    -------
    Summary
        Its `events` hold the baseline and the alarms, and its `sweeps` the gain and the delay of
        each accepted sweep against the baseline.

    Examples
    --------
    >>> result = sephil.monitor(primary, reference, onsets, rate_hz=5000, nerve="tibial")
    >>> [event.kind for event in result.events]
    ['baseline']
    """
    named = {
        "nerve": nerve,
        "method": method,
        "window_ms": window_ms,
        "baseline_sweeps": baseline_sweeps,
    }
    settings |= {name: value for name, value in named.items() if value is not None}
    if band_hz is not DEFAULT_BAND_HZ:  # else a recording or a profile may give its own
        settings["band_hz"] = band_hz
    if not is_data(data):
        primary = settings.pop("primary", None) if data is None else data
        level = settings.pop("level", "cortical")
        return follow_file(_chosen_arrays(primary, references, onsets, rate_hz, level, settings))
    if references is not None or onsets is not None:
        raise InputError("With a file or one of MNE's objects, give the settings by name.")
    settings |= {"rate_hz": rate_hz} if rate_hz else {}
    with ExitStack() as stack:
        chosen = _chosen_data(data, events, settings, stack, is_whole=False)
        return require_stimuli(follow_file(chosen))


def _warn(summary: Summary) -> None:
    for notice in summary.notices:
        warnings.warn(notice, Notice, stacklevel=3)


def _chosen_data(
    data: Any, events: ArrayLike | None, settings: dict[str, Any], stack: ExitStack, is_whole: bool
) -> Selection:
    plan = plan_from_arguments(settings | ({} if events is None else {"trigger": "markers"}))
    return select(plan, *open_data(data, plan, stack, events), is_whole)


def _chosen_arrays(
    primary: ArrayLike,
    references: ArrayLike | None,
    onsets: ArrayLike | None,
    rate_hz: float | None,
    level: str,
    options: dict[str, Any],
) -> Selection:
    options = options | {"method": method_name(options.get("method", "auto"))}
    file = ArrayFile(primary, references, onsets, rate_hz)
    known = set(field_names(Settings)) - set(CHOSEN_BY_THE_ARRAYS)
    values = {
        "levels": {file.stream.labels[0]: level},
        "reference": file.stream.labels[1:],
        "trigger": "markers",
        "parameters": {key: value for key, value in options.items() if key not in known},
        **{key: value for key, value in options.items() if key in known},
    }
    return Selection(Excerpt(file, file.stream, 0, None), convert(Settings, values, "argument"))
