"""sephil for users of MNE."""

import doctest
import inspect
import re
from pathlib import Path

import joblib
import mne
import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure

import sephil
from tests.helpers import READS_NOTICES, ROOT, TIBIAL, analyse_arrays, scene

pytestmark = READS_NOTICES

mne.set_log_level("error")
LABELS, KINDS = ["Cz", "Pz", "Oz", "EOG", "STI"], ["eeg", "eeg", "eeg", "eog", "stim"]


def made_raw(sweeps=90, rate_hz=5000, gains=1.0, noise_uv=1, **options):
    primary, reference, onsets = scene(
        sweeps=sweeps, noise_uv=noise_uv, rate_hz=rate_hz, gains=gains
    )
    others = np.random.default_rng(1).normal(size=(2, len(primary)))
    line = np.isin(np.arange(len(primary)), onsets[:, None] + np.arange(9))
    rows = np.vstack([1e-6 * np.array([primary, reference, *others]), line])
    return mne.io.RawArray(rows, mne.create_info(LABELS, rate_hz, KINDS), **options), onsets


def test_a_raw_gives_what_its_file_gives_on_the_command_line(cli):
    raw = made_raw(rate_hz=4000)[0]
    before = raw.get_data()
    raw.save("a_raw.fif", fmt="double")
    expected = cli(
        "extract", *TIBIAL, "a_raw.fif", "--primary", "Cz", "--reference", "all", "--json"
    ).json
    for data in (raw, "a_raw.fif"):
        result = sephil.analyse(data, primary="Cz", reference="all", nerve="tibial")
        assert result.as_json()["traces"] == expected["traces"]
    assert result.estimates[0].latency_ms == pytest.approx(37.8, abs=0.5)
    assert (raw.get_data() == before).all()


def test_events_count_from_mnes_first_sample_and_a_code_chooses_among_them():
    raw, onsets = made_raw(30, first_samp=777)
    events = mne.find_events(raw)
    others = np.add(events, [400, 0, 1])
    raw.drop_channels("STI")
    for given, options in ((events, {}), (onsets, {}), (np.vstack([events, others]), {"code": 1})):
        assert sephil.analyse(raw, events=given, nerve="tibial", **options).sweeps[
            "sample"
        ].tolist() == [*onsets]
    with pytest.raises(sephil.InputError, match="several stimulus codes"):
        sephil.analyse(raw, events=np.vstack([events, others]), nerve="tibial")


def test_bad_channels_other_kinds_and_bad_spans_are_left_out():
    raw, onsets = made_raw(60, gains=np.arange(60) >= 20)
    raw.info["bads"] = ["Oz"]
    raw.set_annotations(mne.Annotations(0, onsets[20] / 5000 - 0.05, "BAD_electrode"))
    result = sephil.analyse(raw, primary="Cz", reference="all", nerve="tibial")
    alone = sephil.analyse(
        raw.copy().drop_channels(["Oz", "EOG"]), primary="Cz", reference="Pz", nerve="tibial"
    )
    np.testing.assert_array_equal(result.estimates[0].waveform_uv, alone.estimates[0].waveform_uv)
    assert (result.accepted, result.rejected) == (40, 20) and "BAD_electrode" in result.notices[0]
    assert result.estimates[0].amplitude_uv == pytest.approx(1.93, abs=0.25)
    raw.info["bads"] = ["Cz"]
    assert sephil.analyse(raw, nerve="tibial").traces[0].channel == "Pz"
    assert any(
        "'Cz' is marked as bad" in each
        for each in sephil.analyse(raw, primary="Cz", nerve="tibial").notices
    )


def test_every_sweep_is_sized_against_the_estimate_from_the_first_on():
    gains = np.random.default_rng(2).normal(2, 0.5, 120)
    result = sephil.analyse(
        made_raw(120, gains=gains, noise_uv=0.6)[0], reference="Pz", nerve="tibial"
    )
    sweeps = pandas.DataFrame(result.sweeps)
    misses = (sweeps.gain - gains / gains.mean()) / sweeps.gain_error
    assert len(sweeps) == 120 and np.corrcoef(sweeps.gain, gains)[0, 1] > 0.85
    # The error is checked against successive sweeps, so a true scatter can only widen it.
    assert misses.std() < 1.5 and misses[:10].abs().max() < 4
    steady = sephil.analyse(
        made_raw(120, gains=2, noise_uv=0.6)[0], reference="Pz", nerve="tibial"
    ).sweeps
    assert 0.7 < np.std((steady["gain"] - 1) / steady["gain_error"]) < 1.3
    assert (
        np.isnan(sephil.analyse(made_raw(20, gains=0)[0], nerve="tibial").sweeps["gain"]).tolist()
        == [True] * 20
    )


def test_an_estimate_is_short_to_print_and_can_be_drawn_and_given_back_to_mne():
    result = sephil.analyse(made_raw(40, 2048)[0], primary="Cz-Oz", nerve="tibial")
    estimate = result.estimates[0]
    assert all(
        len(repr(each)) < 500 for each in (result, estimate, *result.readings, *result.traces)
    )
    ax = estimate.plot(Figure().add_subplot())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), estimate.waveform_uv)
    evoked = estimate.to_evoked()
    assert (evoked.ch_names, evoked.nave, evoked.info["sfreq"]) == (["Cz-Oz"], 40, 2048)
    assert evoked.tmin == pytest.approx(-0.03, abs=1 / 2048)
    evoked.crop(estimate.time_ms[0] / 1e3)
    np.testing.assert_allclose(1e3 * evoked.times, estimate.time_ms)
    np.testing.assert_allclose(1e6 * evoked.data[0], estimate.waveform_uv)


def test_mistakes_are_named():
    raw, onsets = made_raw(10)
    with pytest.raises(sephil.InputError, match=r"sephil\.analyse"):
        sephil.extract(raw, None, onsets, nerve="tibial", rate_hz=5000)
    with pytest.raises(sephil.InputError, match=r"sephil\.extract"):
        sephil.analyse(raw.get_data(), nerve="tibial")
    with pytest.raises(sephil.InputError, match="primary"):
        sephil.analyse(raw, primry="Cz", nerve="tibial")
    with pytest.raises(sephil.InputError, match="rate_hz"):
        sephil.extract(*scene(sweeps=10), nerve="tibial")


def test_a_table_has_the_swing_and_counts_its_failures_on_any_backend(cli):
    made_raw(30)[0].save("a_raw.fif")
    assert "1 failed" in cli("extract", *TIBIAL, "a_raw.fif", "none.edf", "--table", "a.csv").out
    with joblib.parallel_config(backend="multiprocessing"):
        first, second = sephil.study(["a_raw.fif"], jobs=2, nerve="tibial")
    swing_uv = pandas.read_csv("a.csv").peak_to_peak_uv[0]
    assert swing_uv == pytest.approx(first["amplitude_uv"] - second["amplitude_uv"], abs=0.01)


def test_every_public_name_has_an_example_that_is_true():
    arrays, raw = scene(sweeps=90, noise_uv=0.5), made_raw(noise_uv=0.5)[0]
    made_raw(30)[0].save("a_raw.fif")
    given = dict(zip(("primary", "reference", "onsets"), arrays))
    given |= {"sephil": sephil, "np": np, "raw": raw, "records": analyse_arrays(*arrays)[1]}
    given["estimate"] = sephil.extract(*arrays, rate_hz=5000, nerve="tibial")
    public = [getattr(sephil, name) for name in sephil.__all__]
    public += [getattr(sephil.measures, name) for name in sephil.measures.__all__]
    runner = doctest.DocTestRunner()
    for each in (*public, sephil.Estimate.plot, sephil.Estimate.to_evoked):
        given["path"] = ROOT / "recordings/example.h5" if each is sephil.open else "a_raw.fif"
        text = inspect.getdoc(each)
        example = doctest.DocTestParser().get_doctest(text, given, each.__name__, None, 0)
        assert "Examples\n--------" in text and not runner.run(example).failed, each


def test_the_tutorial():
    page, found = (ROOT / "docs" / "tutorial-mne.md").read_text("utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), found)
    peaks, sweeps = found["peaks"], found["sweeps"]
    assert peaks.peak.tolist() == ["N20", "P25"] and peaks.latency_ms[0] == pytest.approx(20, abs=1)
    before, after = found["halves"].groups["amplitude_uv"]
    assert found["halves"].mixed == "time" and after / before == pytest.approx(0.5, abs=0.1)
    late = sweeps.gain[sweeps["sample"] > sweeps["sample"].median()]
    assert late.mean() < 0.85 and Path("sep.png").exists() and found["evoked"].nave == len(sweeps)


def test_monitor_takes_a_path_or_an_object_as_it_takes_arrays():
    gains = np.arange(120) < 80
    raw = made_raw(120, gains=gains, noise_uv=0.5)[0]
    raw.save("a_raw.fif", fmt="double")
    primary, _, onsets = scene(sweeps=120, noise_uv=0.5, gains=gains)
    results = [
        sephil.monitor(each, primary="Cz", reference="Pz", nerve="tibial")
        for each in (raw, "a_raw.fif")
    ]
    results.append(
        sephil.monitor(
            primary=primary, references=None, onsets=onsets, rate_hz=5000, nerve="tibial"
        )
    )
    for result in results:
        alarm = next(each for each in result.events if each.kind == "alarm")
        assert isinstance(result, sephil.Summary) and 0 < alarm.sample - onsets[80] < 15_000
        assert len(result.sweeps["gain"]) == result.accepted
    assert not sephil.analyse(raw, primary="Cz", nerve="tibial").all_baselines
    with pytest.raises(sephil.InputError, match="by name"):
        sephil.monitor(raw, None, onsets, nerve="tibial", rate_hz=5000)


def test_extract_warns_with_the_notices_that_the_command_prints():
    primary, reference, onsets = scene(sweeps=120)
    with pytest.warns(UserWarning, match="come at 2.55 Hz, not the 5.1 Hz expected"):
        sephil.extract(primary, reference, onsets[::2], nerve="tibial", rate_hz=5000)
