"""The clusters of a model with a random intercept, in order of their hazard."""

from typing import Any

import numpy as np

from sksurvrel._core.pipelines import open_model, unwrap
from sksurvrel._numerics.confidence import plain_limits
from sksurvrel.plot import _canvas as canvas
from sksurvrel.plot._display import Display

_MOST_NAMED = 60
_INCHES_PER_LINE = 0.16


def caterpillar(model: Any, *, ax: Any = None, conf_level: float = 0.95) -> Display:
    """Draw each cluster's shrunken excess hazard ratio with its interval, from the lowest to the highest.

    The ratios are to the median cluster. Those whose intervals leave out 1 have another colour, with no allowance for
    their number. Up to 60 clusters are named; more are numbered by rank.

    Parameters
    ----------
    model : regression fitted with `random`, Pipeline or search
    ax : matplotlib Axes, optional
    conf_level : float, default=0.95

    Returns
    -------
    Display
        `lines_` has the points and `bands_` the intervals. `data_` is `random_effects_` in the order drawn, with the
        limits at `conf_level`.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> import sksurvrel as sr
    >>> X, y = sr.datasets.load_colorectal(max_follow_up=5)
    >>> X = sr.ExpectedHazard(sr.datasets.load_ratetable("slovenia")).fit_transform(X)
    >>> model = make_pipeline(sr.Formula("stage", keep="year"), sr.EsteveRegression(random="year"))
    >>> model = model.fit(X.assign(year=X["diagnosis_date"].dt.year), y)
    >>> sr.plot.caterpillar(model).data_.index[[0, -1]].tolist()
    [2000, 1995]
    """
    estimator, _ = unwrap(open_model(model).estimator, None)
    if not hasattr(estimator, "random_effects_"):
        raise ValueError(
            f"This {type(estimator).__name__} has no random intercept to draw. Fit a model such as "
            'EsteveRegression(random="hospital").'
        )
    table = estimator.random_effects_.sort_values("coef", kind="stable")
    table["lower"], table["upper"] = np.exp(plain_limits(table["coef"], table["std_error"], conf_level))
    named, rank = len(table) <= _MOST_NAMED, np.arange(1, len(table) + 1)
    (ax,) = canvas.panels(ax, size=(6.4, max(3.0, 1.5 + _INCHES_PER_LINE * len(table)) if named else 5.0))
    display, apart = Display([ax], table), ((table["lower"] > 1) | (table["upper"] < 1)).to_numpy()

    for position, (label, rows) in enumerate({"Interval includes 1": ~apart, "Interval leaves out 1": apart}.items()):
        if not rows.any():
            continue
        part, color = table[rows], canvas.COLORS[position]
        # Among thousands, the points must stand out from the bars that they lie on.
        bars = {"linewidth": 1.2} if named else {"linewidth": 0.6, "alpha": 0.3}
        display.bands_[label] = ax.hlines(rank[rows], part["lower"], part["upper"], color=color, **bars)
        look = {"marker": canvas.MARKERS[position], "markersize": 4 if named else 2, "linestyle": "none"}
        (display.lines_[label],) = ax.plot(part["exp_coef"], rank[rows], color=color, label=label, **look)

    canvas.ratio_axis(ax, "x")
    if named:
        names = [str(label) for label in table.index]
        ax.set_yticks(rank, names, fontsize="small", **canvas.AS_TYPED)
        ax.set_ylim(0.3, len(table) + 0.7)
    test = estimator.random_test_
    spread = "{:.2f} (95% CI {:.2f} to {:.2f})".format(*test.table.iloc[0])
    canvas.label_axes(
        ax,
        x=f"Excess hazard ratio to the median cluster ({100 * conf_level:g}% CI)",
        y=f"{table.index.name}{'' if named else ', by rank'}",
        title=f"SD of log ratios {spread}\nTest of no difference: {canvas.p_text(test.p_value)}",
    )
    if apart.any():
        canvas.legend(ax)
    canvas.make_room(ax)
    return display
