"""The fit before and after, as inline SVG."""

import io

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from firmware_bridge.arrays import Floats
from monitor.framework.commissioning import Curves

_SIZE_IN = (5.4, 2.7)
_MOST_POINTS = 2000
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e4e7eb",
    "legend.frameon": False,
    "text.parse_math": False,
}


def draw_curves(curves: Curves) -> str:
    lines = (
        ("measured", curves.measured, "#1d2329"),
        ("before", curves.before, "#d9822b"),
        ("after", curves.after, "#1b5e9e"),
    )
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=_SIZE_IN, layout="constrained")
        axes = figure.add_subplot(xlabel=curves.x_label, ylabel=curves.y_label)
        for label, y, colour in lines:
            if y is not None:
                shown = _extremes(np.asarray(y, float))
                axes.plot(np.asarray(curves.x)[shown], np.asarray(y)[shown], color=colour, lw=1, label=label)
        for is_log, set_scale, axis in (
            (curves.log_x, axes.set_xscale, axes.xaxis),
            (curves.log_y, axes.set_yscale, axes.yaxis),
        ):
            if is_log and axis.get_data_interval()[1] > 0:
                set_scale("log", nonpositive="mask")
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(LogFormatter())
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(lines), borderaxespad=0)
        buffer = io.StringIO()
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = buffer.getvalue()
    return text[text.index("<svg") :]


def _extremes(y: Floats) -> slice | list[int]:
    """Which points to draw: of a long curve, the lowest and highest of each stretch, so that peaks stay."""
    if len(y) <= _MOST_POINTS:
        return slice(None)
    chosen: list[int] = []
    for stretch in np.array_split(np.arange(len(y)), _MOST_POINTS // 2):
        known = stretch[np.isfinite(y[stretch])]
        chosen += sorted(known[[y[known].argmin(), y[known].argmax()]]) if len(known) else [stretch[0]]
    return chosen
