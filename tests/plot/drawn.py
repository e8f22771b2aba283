"""Reading numbers back from what matplotlib was given."""

import numpy as np


def height(line, times):
    """What a reader sees at these times."""
    x, y = line.get_data()
    return y[np.searchsorted(x, times, side="right") - 1] if "steps" in line.get_drawstyle() else np.interp(times, x, y)


def has_band(band, table):
    corners = {tuple(point) for path in band.get_paths() for point in path.vertices.round(10)}
    wanted = np.vstack([table[["time", limit]].to_numpy() for limit in ("lower", "upper")])
    return {tuple(point) for point in wanted.round(10)} <= corners


def texts(ax):
    return [text.get_text() for text in ax.texts]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def fits(figure):
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    return (box.min > -0.01).all() and (box.max < figure.get_size_inches() + 0.01).all()
