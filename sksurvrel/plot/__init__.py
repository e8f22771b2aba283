"""Figures, drawn with matplotlib, which is imported only when one is drawn.

Each function takes `ax` and returns a `Display`. The `plot` method of an estimator or a test calls one of them:

- `survival`, for `NetSurvival`, `ObservedSurvival`, `ExpectedSurvival` and `ActuarialSurvival`;
- `crude_mortality`, `cumulative_incidence`, `conditional_probability` and `hazard`, for their estimators;
- `schoenfeld_residuals` and `brownian_bridges`, for their tests;
- `cumulative_coefficients`, for `AalenExcessRegression`;
- `significance`, for other tests.
"""

from sksurvrel._core.figures import FIGURES as _FIGURES
from sksurvrel.plot import _ratetable  # noqa: F401 (it enters the figure of RateTable.plot)
from sksurvrel.plot._calibration import calibration
from sksurvrel.plot._caterpillar import caterpillar
from sksurvrel.plot._causes import conditional_probability, crude_mortality, cumulative_incidence
from sksurvrel.plot._contours import hazard_contours
from sksurvrel.plot._diagnostics import brownian_bridges, cumulative_coefficients, schoenfeld_residuals
from sksurvrel.plot._display import Display
from sksurvrel.plot._forest import forest
from sksurvrel.plot._hazards import cumulative_hazard, hazard
from sksurvrel.plot._indicators import funnel, trend
from sksurvrel.plot._latency import latency_profile
from sksurvrel.plot._predicted import hazard_ratio, predicted_curves
from sksurvrel.plot._significance import significance
from sksurvrel.plot._survival import side_by_side, survival

__all__ = [
    "Display",
    "brownian_bridges",
    "calibration",
    "caterpillar",
    "conditional_probability",
    "crude_mortality",
    "cumulative_coefficients",
    "cumulative_hazard",
    "cumulative_incidence",
    "forest",
    "funnel",
    "hazard",
    "hazard_contours",
    "hazard_ratio",
    "latency_profile",
    "predicted_curves",
    "schoenfeld_residuals",
    "side_by_side",
    "significance",
    "survival",
    "trend",
]


_FIGURES.update({name: globals()[name] for name in __all__})
