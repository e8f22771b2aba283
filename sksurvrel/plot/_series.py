"""Drawing curves with bands from tidy tables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sksurvrel._core.messages import show_some
from sksurvrel.plot._canvas import GREY, artist_label, percent_axis
from sksurvrel.plot._display import Display

_BAND_OPACITY = 0.18
# A dip below 0 of this share of the axis is within the width of the line.
_UNSEEN = 0.003


class Series(NamedTuple):
    """`table` has `time` and `estimate`, and may have `lower` and `upper`."""

    label: str
    table: pd.DataFrame
    style: dict[str, Any]


def split(table: pd.DataFrame, columns: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    """The label and the rows of each group, in the table's order."""
    if not columns:
        return [("", table)]
    codes = table.groupby(list(columns), sort=False, observed=True).ngroup()
    parts = [(", ".join(str(part[name].iloc[0]) for name in columns), part) for _, part in table.groupby(codes)]
    if len(dict(parts)) < len(parts):
        raise ValueError(f"Some groups' labels read alike: {show_some(label for label, _ in parts)}. Rename them.")
    return parts


def joined(*parts: Any) -> str:
    return ", ".join(str(part) for part in parts if part not in (None, ""))


def count_curves(ax: Any) -> int:
    """How many of our curves the Axes have, so that further ones get other colours."""
    return sum(str(line.get_gid()).startswith("curve-") for line in ax.lines)


def draw(
    display: Display, ax: Any, series: Series, *, steps: bool, bands: bool, panel: str = "", named: bool = True
) -> None:
    """A curve is left out of the legend unless it is `named`."""
    table, key = series.table, display._key(panel, series.label)
    time, estimate = table["time"].to_numpy(), table["estimate"].to_numpy()
    (display.lines_[key],) = ax.plot(
        time,
        estimate,
        drawstyle="steps-post" if steps else "default",
        label=artist_label(series.label) if named else "_",
        gid=f"curve-{count_curves(ax)}",
        **({"linewidth": 1.5} | series.style),
    )
    if bands and "lower" in table:
        display.bands_[key] = ax.fill_between(
            time,
            table["lower"].to_numpy(),
            table["upper"].to_numpy(),
            step="post" if steps else None,
            facecolor=series.style["color"],
            alpha=_BAND_OPACITY,
            linewidth=0,
        )


def scale_values(ax: Any, *, percent: bool, at_least: float = 0.0) -> None:
    """Show 0 and every curve whole. A band that explodes at the end of follow-up may run off."""
    curves = [line.get_ydata() for line in ax.lines if str(line.get_gid()).startswith("curve-")]
    values = np.concatenate([[0.0, at_least], *curves])
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    span = (high - low) or 1.0
    bottom = max(min(ax.dataLim.y0, low), low - span / 4) if low < -_UNSEEN * span else 0
    ax.set_ylim(bottom - 0.02 * span * (bottom < 0), min(max(ax.dataLim.y1, high), high + span / 4) + 0.02 * span)
    if bottom < 0:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    if percent:
        percent_axis(ax.yaxis)
