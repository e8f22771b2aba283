"""A registry's yearly tables: survival in many cells, the quality of the data, and comparisons between cells."""

from sksurvrel.indicators._change import survival_change, survival_trend
from sksurvrel.indicators._funnel import funnel
from sksurvrel.indicators._periods import Period
from sksurvrel.indicators._quality import data_quality
from sksurvrel.indicators._rule import SparseRule
from sksurvrel.indicators._survival_indicators import survival_indicators

__all__ = [
    "Period",
    "SparseRule",
    "data_quality",
    "funnel",
    "survival_change",
    "survival_indicators",
    "survival_trend",
]
