"""A study ends in a table and a figure, against simulated truth."""

import csv
from pathlib import Path

import mne
import numpy as np
import pandas
import pytest

import sephil
from tests.helpers import READS_NOTICES, TIBIAL, record, scene, tibial

pytestmark = READS_NOTICES
SWING, SIZES = 1.93, np.array([1.5, 1.2, 1.0, 0.8, 0.08, 0.04])


def subjects(seed=0, sweeps=120):
    """Six of them, in whom the second code has half the response of the first."""
    for number, size in enumerate(SIZES):
        codes = 1 + np.random.default_rng(number).permutation(sweeps) % 2
        lead, _, onsets = scene(
            sweeps=sweeps, noise_uv=1, seed=10 * seed + number, gains=size / codes
        )
        raw = mne.io.RawArray(
            1e-6 * lead[None], mne.create_info(["Cz"], 5000, "eeg"), verbose=False
        )
        raw.set_annotations(mne.Annotations(onsets / 5000, 0, codes.astype(str)))
        raw.save(name := f"s{seed}{number}_raw.fif", verbose=False)
        yield name


def test_a_group_s_mean_is_unbiased_though_a_third_of_its_subjects_show_no_peak():
    tables = [sephil.study(subjects(seed), by="code", nerve="tibial") for seed in range(3)]
    rows = pandas.DataFrame([row for table in tables for row in table if row["peak"] == "P37"])
    rows["truth"] = SWING * np.tile(SIZES.repeat(2), 3) / rows.group.astype(int)
    assert rows.peak_to_peak_uv.isna().mean() >= 1 / 3 and rows.fixed_uv.notna().all()
    for _, own in rows.groupby("group"):
        error = np.linalg.norm(own.fixed_error_uv) / len(own)
        assert own.fixed_uv.mean() == pytest.approx(own.truth.mean(), abs=2.5 * error)
        assert own.peak_to_peak_uv.mean() > own.truth.mean() + 5 * error
    assert 0.7 < ((rows.fixed_uv - rows.truth) / rows.fixed_error_uv).std() < 1.35
    for average, evoked in zip(tables[0].grand_averages, tables[0].to_evoked(), strict=True):
        truth, (low, high) = (
            SIZES.mean() / int(average.group) * tibial(average.time_ms),
            average.band_uv,
        )
        assert (
            average.subjects == evoked.nave == 6 and np.mean((low < truth) & (truth < high)) > 0.85
        )
        assert evoked.get_peak(mode="pos")[1] == pytest.approx(0.038, abs=0.0015)


def test_a_window_gives_every_row_and_every_sweep_its_mean_in_microvolts(cli):
    files = list(subjects())
    options = "--code", 1, "--measure-ms", 36, 40, "--table", "a.csv", "--out", "a.png"
    assert not cli("extract", *files, *TIBIAL, *options).status
    rows = pandas.read_csv("a.csv")[::2]
    truth = SIZES * tibial(np.linspace(36, 40)).mean()
    assert (np.abs(rows.fixed_uv - truth) < 3.5 * rows.fixed_error_uv).all()
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    for file, size in ((files[0], SIZES[0]), (files[-1], SIZES[-1])):
        result = sephil.analyse(file, code=1, nerve="tibial")
        sweeps = pandas.Series(result.sweeps["amplitude_uv"])
        assert result.estimates[0].has_first_peak == (size > 1) and len(sweeps) == 60
        assert sweeps.mean() == pytest.approx(SWING * size, abs=3 * sweeps.sem())


def test_the_table_has_what_the_recordings_know(cli):
    lead, _, onsets = scene()
    stream = sephil.Stream(5000, (sephil.Channel("Cz"),), has_markers=True)
    told = (sephil.Action("stimulator", "firing", current_ma=14),)
    chunk = sephil.Chunk(lead[:, None], tuple(map(sephil.Marker, onsets)), actions=told)
    record("a.h5", stream, sephil.Settings(nerve="tibial"), [chunk], subject="S07", height_cm=171)
    cli("extract", "a.h5", "--table", "a.csv")
    row = next(csv.DictReader(Path("a.csv").read_text("utf-8").splitlines()))
    assert (row["subject"], float(row["height_cm"]), float(row["current_ma"])) == ("S07", 171, 14)
    assert sephil.study("a.h5")[0]["fixed_uv"] == float(row["fixed_uv"])
