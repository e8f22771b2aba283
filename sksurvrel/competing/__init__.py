"""Competing risks, for cohorts whose causes of death are known."""

from sksurvrel.competing._conditional_probability import ConditionalProbability
from sksurvrel.competing._cumulative_incidence import CumulativeIncidence
from sksurvrel.competing._fine_gray import FineGrayRegression, cumulative_incidence_interval
from sksurvrel.competing._gray import gray_test
from sksurvrel.competing._pepe_mori import pepe_mori_test

__all__ = [
    "ConditionalProbability",
    "CumulativeIncidence",
    "FineGrayRegression",
    "cumulative_incidence_interval",
    "gray_test",
    "pepe_mori_test",
]
