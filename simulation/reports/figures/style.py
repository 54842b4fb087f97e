"""What every figure shares."""

import io
import textwrap
from collections.abc import Mapping
from itertools import product
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's palette, which colour-blind readers can tell apart, and a scale made for them too.
BLUE, RED, GREEN, ORANGE, PINK, SKY, GREY, YELLOW = PALETTE = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#777777", "#F0E442",
)  # fmt: skip
PURPLE = "#332288"  # from Paul Tol's palette, for when those eight run out
SCALE = "cividis"
LINES = [{"color": colour, "linestyle": dashes} for dashes, colour in product(("-", "--", ":", "-."), PALETTE[:-1])]
MOST_PANELS = 6  # along either side of a grid; more microgrids than this become the rows of a map
WIDTH = 10.0  # inches, so that text is the same size in every figure of a report

styled = matplotlib.rc_context(
    {
        "text.parse_math": False,  # a name with dollar signs is still a name
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.titley": 1.0,  # or each panel is measured to place its title
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "date.converter": "concise",
    }
)


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return image.getvalue()


def grid(
    rows: int, columns: int, row_inches: float, left_inches: float = 0.9, right_inches: float = 0.2, **shared: Any
) -> tuple[Figure, Any]:
    """Margins are set in inches, since automatic layout takes seconds on a grid."""
    height = 1.95 + row_inches * rows
    figure = Figure(figsize=(WIDTH, height))
    figure.subplots_adjust(left_inches / WIDTH, 1.05 / height, 1 - right_inches / WIDTH, 1 - 0.9 / height, 0.12, 0.15)
    panels = figure.subplots(rows, columns, squeeze=False, **shared)
    # Ticks take most of the time to draw, and a shared scale needs them only at the grid's edge.
    for axes in panels[:-1].flat if shared.get("sharex") else ():
        axes.xaxis.set_visible(False)
    for axes in panels[:, 1:].flat if shared.get("sharey") else ():
        axes.yaxis.set_visible(False)
    return figure, panels


def stairs(axes: Any, step_hours: float, values: Any, baseline: Any = None, **style: Any) -> None:
    """A value that holds through each period; filled down to the baseline if there is one."""
    hours = np.repeat(np.arange(len(values) + 1), 2)[1:-1] * step_hours
    if baseline is None:
        axes.plot(hours, np.repeat(np.asarray(values), 2), **style)
    else:
        outline, base = (np.column_stack([hours, np.repeat(heights, 2)]) for heights in (values, baseline))
        corners = np.vstack([outline, base[::-1]])
        # `fill` draws the same, but looks for the limits one edge at a time.
        axes.add_artist(Polygon(corners, **style))
        axes.update_datalim(corners)
        axes.autoscale(enable=None)
    axes.set_xmargin(0)


def stack(axes: Any, step_hours: float, flows: Mapping[str, tuple[Any, str]]) -> None:
    """Each named series in its colour, with what is positive piled above zero and what is negative below."""
    ends = {1: 0.0, -1: 0.0}
    for (name, (values, colour)), sign in product(flows.items(), ends):
        if (part := sign * (sign * np.asarray(values)).clip(min=0)).round(6).any():
            base, ends[sign] = ends[sign] + 0 * part, ends[sign] + part
            stairs(axes, step_hours, ends[sign], baseline=base, label=name, color=colour, linewidth=0)


def label_hours(axes: Any) -> None:
    axes.set_xlabel("hour")
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 1.2, 2, 3, 6, 10], prune="upper"))


def label_rows(axes: Any, names: list[str]) -> None:
    """On a map or a bar chart with a row for each name, from the top down. With very many, only some are named."""
    shown = range(0, len(names), 1 + (len(names) - 1) // 60)
    axes.set_yticks(list(shown), [short(names[n]) for n in shown], fontsize=7 if len(names) > 25 else 9)
    axes.set_ylim(len(names) - 0.5, -0.5)


def rows_inches(count: int) -> float:
    return float(np.clip(0.25 * count, 1.2, 7.0))


def short(name: str, width: int = 16) -> str:
    return name if len(name) <= width else f"{name[: width // 2]}\u2026{name[-(width // 2 - 1) :]}"


def thousands(axis: Any) -> None:
    axis.set_major_formatter(_with_commas)  # not a lambda, which would stop the figure from being pickled


def _with_commas(value: float, _: object) -> str:
    return f"{value:z,.10g}".replace("-", "\u2212")


def finish(figure: Figure, title: str, source: str) -> Figure:
    """The title, where the data came from, and one legend for all panels."""
    figure.suptitle(f"{title}\n{textwrap.shorten(source, 140)}", fontsize=10)
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center" if figure.get_layout_engine() else "lower center",
            ncols=max(1, min(8, int(125 / (8 + max(map(len, entries)))))),
        )
    return figure
