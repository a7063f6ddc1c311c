import csv
from pathlib import Path

import pytest

import sephil
from tests.helpers import EXAMPLE, ROOT, TIBIAL


def test_a_study_is_one_table_and_a_bad_file_is_a_row(cli):
    Path("bad.edf").write_text("not one")
    files = (EXAMPLE, "bad.edf", ROOT / "tests/data/format-1.h5", "--duration", 14)
    assert cli("extract", *TIBIAL, *files).refuses("--table")
    for jobs in (1, 2):
        outcome = cli("extract", *TIBIAL, *files, "--table", f"{jobs}.csv", "--jobs", jobs)
        assert outcome.status == 0 and "1 of the files failed" in outcome.err
    assert Path("1.csv").read_bytes() == Path("2.csv").read_bytes()
    with open("1.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["peak"] for row in rows] == ["P37", "N45", "", *["P37", "N45", "N8"] * 2]
    assert "Cannot read" in rows[2]["error"] and rows[5]["level"] == "peripheral"
    alone = cli("extract", EXAMPLE, "--duration", 14, "--json").json["traces"][0]
    assert float(rows[1]["latency_ms"]) == alone["peaks"][1]["latency_ms"]


def test_a_study_in_python_refuses_a_wrong_setting_once():
    with pytest.raises(sephil.InputError, match="nerve"):
        sephil.study([EXAMPLE, EXAMPLE], nerve="optic")
    assert [row["peak"] for row in sephil.study([EXAMPLE], nerve="median")] == ["N20", "P25"]
