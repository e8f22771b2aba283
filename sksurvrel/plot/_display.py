"""What every figure returns."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(eq=False, repr=False)
class Display:
    """The parts of a figure, to restyle or save.

    An axis in per cent holds proportions, like the estimators' tables: zoom with ``ax_.set_ylim(0.4, 1)``.

    Attributes
    ----------
    figure_ : matplotlib Figure
    ax_ : matplotlib Axes
        The first panel, which is usually the only one.
    axes_ : list of matplotlib Axes
    lines_ : dict
        Each curve or set of points, by its label. With several panels the key is (the panel's title, the label).
    bands_ : dict
        Each band, filled area or set of interval bars, by the same keys.
    data_ : DataFrame
        The numbers that were drawn.

    Examples
    --------
    >>> from sksurvrel import ObservedSurvival
    >>> from sksurvrel.datasets import load_colorectal
    >>> display = ObservedSurvival(by="sex").fit(*load_colorectal(max_follow_up=5)).plot()
    >>> list(display.lines_)
    ['male', 'female']
    """

    axes_: list[Any]
    data_: pd.DataFrame
    lines_: dict[Any, Any] = field(default_factory=dict)
    bands_: dict[Any, Any] = field(default_factory=dict)

    @property
    def ax_(self) -> Any:
        return self.axes_[0]

    @property
    def figure_(self) -> Any:
        figure = self.ax_.figure
        # A subfigure cannot be saved.
        while figure.figure is not figure:
            figure = figure.figure
        return figure

    def __repr__(self) -> str:
        return f"<Display: {len(self.axes_)} panel(s), {len(self.lines_)} line(s), {len(self.bands_)} band(s)>"

    def _key(self, panel: str, label: str) -> Any:
        return (panel, label) if len(self.axes_) > 1 else label
