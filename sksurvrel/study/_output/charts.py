"""Where the marks of the page's charts go. The templates draw them as SVG."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sksurvrel.indicators import Period
from sksurvrel.indicators._internal import LEVELS, funnel_limits
from sksurvrel.study._output.wording import DASH, percent

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 420, 250, 38, 412, 12, 218
_MOST_TICKS, _MOST_NAMES, _LETTER, _LINE = 5, 12, 6.5, 12

Row = Mapping[str, Any]


class SurvivalAxis(NamedTuple):
    """Whatever lies beyond its ends is drawn at them."""

    low: float
    high: float
    step: float

    @classmethod
    def around(cls, low: float, high: float) -> "SurvivalAxis":
        step = next((step for step in (0.01, 0.02, 0.05, 0.1, 0.2) if high - low <= step * (_MOST_TICKS + 1)), 0.5)
        first, last = np.floor(max(low, 0) / step + 1e-9), np.ceil(min(high, 3) / step - 1e-9)
        return cls(first * step, max(last, first + 1) * step, step)

    def y(self, survival: float) -> float:
        share = (min(max(survival, self.low), self.high) - self.low) / (self.high - self.low)
        return _short(BOTTOM - share * (BOTTOM - TOP))

    def ticks(self) -> list[tuple[float, str]]:
        return [(self.y(v), f"{100 * v:.0f}") for v in np.arange(self.low, self.high + self.step / 2, self.step)]


# One scale for every trend, with room for estimates just above 100%.
TREND_AXIS = SurvivalAxis(0, 1.08, 0.2)


def _short(position: float) -> float:
    return round(float(position))


def period_places(periods: Sequence[Period]) -> dict[str, float]:
    first, last = periods[0].start, periods[-1].stop
    return {p.label: _short(LEFT + ((p.start + p.stop) / 2 - first) / (last - first) * (RIGHT - LEFT)) for p in periods}


def period_ticks(places: Mapping[str, float]) -> list[tuple[float, str]]:
    """From the last one back, as many as there is room for."""
    ticks: list[tuple[float, str]] = []
    for label, x in reversed(list(places.items())):
        if not ticks or ticks[-1][0] - x > (len(label) + 1.5) * _LETTER:
            ticks.append((x, label.replace("-", DASH)))
    return ticks


def trend(rows: Sequence[Row], places: Mapping[str, float], axis: SurvivalAxis, *, intervals: bool) -> dict[str, Any]:
    """One time's estimates over the periods. A line joins only neighbours of the same kind."""
    path, points = "", []
    for kind, run in groupby(rows, key=lambda row: row["status"].replace("merged", "standardised")):
        for position, row in enumerate(() if kind == "suppressed" else run):
            x, y = places[row["period"]], axis.y(row["estimate"])
            path += f"{'L' if position else 'M'}{x} {y}"
            points.append((x, y, kind == "unstandardised" and row["standard"] != ""))
    whiskers = [
        f"M{places[row['period']]} {axis.y(row['lower'])}V{axis.y(row['upper'])}"
        for row in rows
        if intervals and row["status"] != "suppressed"
    ]
    return {"time": rows[0]["time"], "path": path, "points": points, "whiskers": "".join(whiskers)}


def funnel_chart(units: pd.DataFrame, unit: str) -> dict[str, Any]:
    """`units` are the rows of one funnel that were compared."""
    first, widest = units.iloc[0], 1.15 * units["precision"].max()
    typical = units["precision"].median()
    reach = np.array(funnel_limits(dict(first) | {"precision": typical}, max(LEVELS.values())))
    low, high = min(units["estimate"].min(), reach.min()), max(units["estimate"].max(), reach.max())
    axis = SurvivalAxis.around(low - 0.05 * (high - low), high + 0.05 * (high - low))

    def x(precision: float) -> float:
        return _short(LEFT + precision / widest * (RIGHT - LEFT))

    def curve(limits: Any) -> str:
        """It starts where it enters the chart."""
        inside = np.flatnonzero((limits > axis.low) & (limits < axis.high))
        kept = inside[np.unique(np.geomspace(1, len(inside), 14).round().astype(int) - 1)] if len(inside) else []
        return " ".join(f"{x(grid[k])},{axis.y(limits[k])}" for k in kept)

    grid = np.linspace(0, widest, 400)[1:]
    curves = [
        (name, curve(limits))
        for name, level in LEVELS.items()
        for limits in funnel_limits(dict(first) | {"precision": grid}, level)
    ]
    points = [
        {"x": x(row["precision"]), "y": axis.y(row["estimate"]), "name": row[unit], "value": percent(row["estimate"])}
        | {"outlier": row["outlier"], "outside": row["outside_95"]}
        for row in units.to_dict("records")
    ]
    _place_names(points)
    pooled = {"y": axis.y(first["pooled"]), "value": percent(first["pooled"])}
    return {"ticks": axis.ticks(), "curves": curves, "points": points, "pooled": pooled}


def _place_names(points: list[dict[str, Any]]) -> None:
    """Above or below its point, wherever it covers nothing. Among many units, only those outside the limits get one."""
    taken = [(point["x"] - 4, point["x"] + 4, point["y"] + 4) for point in points]
    for point in sorted(points, key=lambda point: (not point["outlier"], not point["outside"])):
        half = len(point["name"]) * _LETTER / 2
        x = _short(min(max(point["x"], LEFT + half), WIDTH - half))
        for y in (point["y"] - 9, point["y"] + 17) if point["outside"] or len(points) <= _MOST_NAMES else ():
            clear = all(x + half < left or x - half > right or abs(y - at) >= _LINE for left, right, at in taken)
            if clear and TOP <= y < BOTTOM:
                point["label"] = (x, y)
                taken.append((x - half, x + half, y))
                break
