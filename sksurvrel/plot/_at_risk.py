"""The numbers at risk, under the time axis."""

from collections.abc import Sequence
from typing import Any

from sksurvrel._core.typing import Floats
from sksurvrel.plot._canvas import AS_TYPED, POINTS_PER_INCH, enlarge, matplotlib, wrap
from sksurvrel.plot._series import Series

_LABEL_WIDTH = 24
_ROW = "at-risk-row-"


def draw_at_risk(ax: Any, rows: Sequence[Series], times: Floats) -> None:
    """Add a row for each series, below any that are there. They are annotations, so they follow the Axes."""
    font = matplotlib().rcParams["font.size"]
    size = 0.85 * font
    earlier = [text for text in ax.texts if str(text.get_gid()).startswith(_ROW)]
    counts = [[f"{n:,.0f}" for n in row.table.set_index("time")["n_risk"].loc[times]] for row in rows]
    indent = -size * (0.35 * max(6, *(len(row[0]) for row in counts)) + 0.8)

    def write(text: str, time: float | None, x: float, y: float, **options: Any) -> Any:
        return ax.annotate(
            text,
            (time or 0, 0),
            (x, y),
            xycoords=("axes fraction" if time is None else "data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=time is not None,
            fontsize=size,
            va="top",
            **AS_TYPED,
            **options,
        )

    if earlier:
        top = y = earlier[-1].xyann[1] - _height(earlier[-1].get_text(), size)
    else:
        top = -3.9 * font
        write("Number at risk", None, indent + 0.8 * size, top, fontweight="bold")
        y = top - 1.5 * size
    for number, (row, texts) in enumerate(zip(rows, counts, strict=True), len(earlier)):
        label = wrap(row.label, _LABEL_WIDTH)
        write(label, None, indent, y, ha="right", color=row.style["color"], gid=f"{_ROW}{number}")
        for time, text in zip(times, texts, strict=True):
            write(text, time, 0, y, ha="center")
        y -= _height(label, size)
    enlarge(ax.figure, height=(top - y) / POINTS_PER_INCH)


def _height(label: str, size: float) -> float:
    return size * (1.2 * label.count("\n") + 1.45)
