"""Forest plots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel.plot import _canvas as canvas
from sksurvrel.plot._display import Display
from sksurvrel.report._internal import REFERENCE, check_decimals, ratio_table, ratio_text, regressions_of

_LABEL_WIDTH = 34
_INCHES_PER_LINE = 0.21
# Limits further than this factor beyond every estimate would squeeze the rest together, and are cut at an arrow.
_FARTHEST = 100


def forest(
    models: Any,
    *,
    ax: Any = None,
    conf_level: float = 0.95,
    reference: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    decimals: int = 2,
    colors: Sequence[Any] | None = None,
) -> Display:
    """Draw the ratios of one regression or several, with their intervals and reference levels.

    A cure model's `scale_features` have further rows, named like "age (time ratio)".

    Parameters
    ----------
    models, conf_level, reference
        As in `compare_models`. Several models share each row, in different colours and markers.
    ax : matplotlib Axes, optional
    labels : dict, optional
        Names to print for variables, such as ``{"age10": "Age, per 10 years"}``.
    decimals : int, default=2
        Of the numbers at the right.
    colors : list of matplotlib colours, optional

    Returns
    -------
    Display
        `lines_` has each model's points and `bands_` its intervals. `data_` has a row for each model and level.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sksurvrel import CoxRegression, Formula, plot
    >>> from sksurvrel.datasets import load_colorectal
    >>> model = make_pipeline(Formula("stage + sex"), CoxRegression()).fit(*load_colorectal(max_follow_up=5))
    >>> plot.forest(model).ax_.get_xlabel()
    'Hazard ratio (95% CI)'
    """
    check_decimals(decimals)
    regressions = regressions_of(models)
    table = ratio_table(regressions, conf_level, reference)
    if table.empty:
        raise ValueError("The model has no covariates, so there are no ratios to draw.")
    measures = {name: regression.measure for name, regression in regressions.items()}
    kinds = set(measures.values())
    names = {name: name if len(kinds) == 1 else f"{name}: {kind.lower()}" for name, kind in measures.items()}
    title = f"{kinds.pop() if len(kinds) == 1 else 'Ratio'} ({100 * conf_level:g}% CI)"
    return draw_forest(table, names, title, ax, labels or {}, decimals, colors)


def draw_forest(
    table: pd.DataFrame,
    names: dict[str, str],
    axis_title: str,
    given_ax: Any,
    labels: Mapping[str, str],
    decimals: int = 2,
    colors: Sequence[Any] | None = None,
) -> Display:
    """`table` is like `ratio_table`'s, and `names` has each model's entry in the legend."""
    y, ticks, height = _lay_out(table, labels)
    several = len(names) > 1
    (ax,) = canvas.panels(given_ax, size=(7.2, 1.1 + _INCHES_PER_LINE * (height + several * len(names))))
    display = Display([ax], table)
    low = min(1, max(table["estimate"].min() / _FARTHEST, table[["estimate", "lower"]].min().min()))
    high = max(1, min(table["estimate"].max() * _FARTHEST, table[["estimate", "upper"]].max().max()))

    for position, (model, name) in enumerate(names.items()):
        color, marker = canvas.style(position, colors)["color"], canvas.MARKERS[position % len(canvas.MARKERS)]
        own = (table["model"] == model).to_numpy()
        fitted = own & (table["note"] != REFERENCE).to_numpy()
        estimate, lower, upper = table.loc[fitted, ["estimate", "lower", "upper"]].to_numpy().T
        bars = np.maximum(lower, low), np.minimum(upper, high)
        display.bands_[model] = ax.hlines(y[fitted], *bars, color=color, linewidth=1.4)
        look = {"color": color, "marker": marker, "markersize": 5, "linestyle": "none"}
        (display.lines_[model],) = ax.plot(estimate, y[fitted], label=canvas.artist_label(name), **look)
        for cut, edge, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
            ax.plot(np.full(cut.sum(), edge), y[fitted][cut], **(look | {"marker": arrow}))
    shown = ~(table["note"].eq(REFERENCE) & pd.Series(y).duplicated()).to_numpy()
    for row, place in zip(table[shown].itertuples(), y[shown], strict=True):
        color = canvas.style(list(names).index(row.model), colors)["color"] if several else "black"
        if row.note == REFERENCE:
            color = canvas.GREY if np.count_nonzero(y == place) > 1 or not several else color
            ax.plot(1, place, marker="o", markersize=5, color=color, markerfacecolor="white")
        where = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "va": "center"}
        text = ratio_text(row, decimals)
        ax.annotate(text, (1, place), (6, 0), color=color, fontsize="small", **where, **canvas.AS_TYPED)

    margin = max(high / low, 1.1) ** 0.05
    ax.set(xlim=(low / margin, high * margin), ylim=(height + 0.2, -0.2))
    canvas.ratio_axis(ax, "x")
    _label_rows(ax, ticks)
    canvas.label_axes(ax, x=axis_title)
    if several:
        canvas.legend(ax, above=True)
    canvas.make_room(ax)
    return display


def _lay_out(table: pd.DataFrame, labels: Mapping[str, str]) -> tuple[Any, list[tuple[float, str, bool]], float]:
    """In lines from the top: each point, each label and whether it is a variable's, and the end."""
    y, ticks, line = np.empty(len(table)), [], 0.0
    for variable, part in table.groupby("variable", sort=False):
        heading = canvas.wrap(labels.get(variable, variable), _LABEL_WIDTH)
        if (part["level"] != "").any():
            ticks.append((line + (heading.count("\n") + 1) / 2, heading, True))
            line += heading.count("\n") + 1
        for level, rows in part.groupby("level", sort=False):
            text = canvas.wrap(level, _LABEL_WIDTH) if level else heading
            # A level that is every model's reference needs one line.
            offsets = np.arange(len(rows)) * 0.8 * (rows["note"] != REFERENCE).any()
            size = max(offsets[-1] + 1 + 0.7 * (offsets[-1] > 0), text.count("\n") + 1)
            y[rows.index] = line + size / 2 + offsets - offsets[-1] / 2
            ticks.append((line + size / 2, text, not level))
            line += size
        line += 0.4
    return y, ticks, line - 0.4


def _label_rows(ax: Any, ticks: list[tuple[float, str, bool]]) -> None:
    places, texts, headings = zip(*ticks, strict=True)
    ax.set_yticks(places, texts, fontsize="small", **canvas.AS_TYPED)
    for label, is_heading in zip(ax.get_yticklabels(), headings, strict=True):
        label.set_fontweight("bold" if is_heading else "normal")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
