"""A population's death rates, with the raw ones beside those that were smoothed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.figures import FIGURES
from sksurvrel._core.frames import listed
from sksurvrel.plot._canvas import GREY, artist_label, label_axes, log_axis, matplotlib, panels, shared_legend, style
from sksurvrel.plot._display import Display
from sksurvrel.plot._series import split
from sksurvrel.population import RateTable
from sksurvrel.population._internal import rates_to_draw

_MOST_PANELS = 12


def rate_table(
    table: RateTable, *, year: Any, age: Any, where: Mapping[str, Any] | None, colors: Sequence[Any] | None, ax: Any
) -> Display:
    """`RateTable.plot` describes the arguments."""
    data = rates_to_draw(table, listed(year), listed(age), where or {}, _MOST_PANELS)
    along, across = ("year", "age") if listed(age) else ("age", "year")
    raw_name = "Raw rate" if along == "age" else "Raw rate of its age band"
    groups = split(data, list(table.strata))
    display = Display(panels(ax, len(groups)), data)
    for axes, (title, group) in zip(display.axes_, groups, strict=True):
        for position, (label, rows) in enumerate(split(group, [across] if across in data else [])):
            name, look = f"Age {label}" if across == "age" else label or "All years", style(position, colors)
            fitted, raw = (rows[rows["kind"] == kind] for kind in ("table", "raw"))
            display.lines_[display._key(title, name)] = _draw_rates(axes, fitted, along, name, look)
            if len(raw):
                display.lines_[display._key(title, f"{name}, raw")] = _draw_raw(axes, raw, along, look["color"])
        for marker, name, drawn in (("o", raw_name, data["rate"] > 0), ("|", "No deaths", data["rate"] == 0)):
            if (drawn & (data["kind"] == "raw")).any():
                axes.plot([], [], marker, color=GREY, markersize=4, markerfacecolor="none", label=name)
        if (shown := data["rate"][data["rate"] > 0]).size:
            axes.set_ylim(shown.min() / 1.5, shown.max() * 1.5)
            log_axis(axes, "y")
        axes.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="x", useOffset=False)
        label_axes(axes, x=along.capitalize(), y="Deaths per person-year", title=title)
    shared_legend(display.axes_)
    return display


def _draw_rates(ax: Any, rows: pd.DataFrame, along: str, name: str, look: dict[str, Any]) -> Any:
    """Single years are joined at their middles. Wider bands are steps, as the table holds them."""
    start, end, rate = rows[along].to_numpy(), rows["end"].to_numpy(), rows["rate"].where(rows["rate"] > 0).to_numpy()
    if len(rows) > 1 and (end - start <= 1).all():
        x, y = (start + end) / 2, rate
    else:
        x, y = np.column_stack([start, end]).ravel(), np.repeat(rate, 2)
    return ax.plot(x, y, linewidth=1.5, label=artist_label(name), **look)[0]


def _draw_raw(ax: Any, rows: pd.DataFrame, along: str, color: Any) -> Any:
    """A logarithmic axis has no 0, so cells without deaths are ticks along its foot."""
    x, rate = ((rows[along] + rows["end"]) / 2).to_numpy(), rows["rate"].to_numpy()
    ax.plot(x[rate == 0], np.full((rate == 0).sum(), 0.015), "|", color=color, transform=ax.get_xaxis_transform())
    return ax.plot(x[rate > 0], rate[rate > 0], "o", color=color, markersize=3, markerfacecolor="none", alpha=0.6)[0]


FIGURES["rate_table"] = rate_table
