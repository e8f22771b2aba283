"""Reading the column of clusters."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sksurvrel._base.fingerprint import Fingerprint
from sksurvrel._core.frames import get_kept_columns, refuse_missing, title_of
from sksurvrel._core.levels import match_to_levels, read_levels
from sksurvrel._core.messages import UnstableEstimateWarning, show, show_some, warn
from sksurvrel._core.outcome import Outcome
from sksurvrel._core.typing import Integers
from sksurvrel._entrance.admit import Admitted


class _MedianCluster(str):
    """The label that asks a model with `random` for its predictions at an intercept of 0.

    Half of all clusters have a higher excess hazard, and half a lower. A missing or a new label gives the mean over
    clusters instead.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> import sksurvrel as sr
    >>> X, y = sr.datasets.load_colorectal(max_follow_up=5)
    >>> X = sr.ExpectedHazard(sr.datasets.load_ratetable("slovenia")).fit_transform(X)
    >>> X["year"] = X["diagnosis_date"].dt.year
    >>> model = make_pipeline(sr.Formula("stage", keep="year"), sr.EsteveRegression(random="year")).fit(X, y)
    >>> sr.predict_net_survival(model, X.head(1).assign(year=sr.MEDIAN_CLUSTER), 5).round(2)
    array([[0.81]])
    """


MEDIAN_CLUSTER = _MedianCluster("(median cluster)")
# The codes of the rows that are in none of the clusters of the fit.
NEW, MEDIAN = -1, -2
_FEW_CLUSTERS = 5


@dataclass(frozen=True, eq=False)
class Clusters:
    """`codes` has each row's position among the `labels`, whose name is the column's."""

    labels: pd.Index
    codes: Integers

    @classmethod
    def find(cls, data: Admitted, random: Any) -> Self:
        if isinstance(random, bool | np.bool_):
            raise ValueError(f'random takes a column of clusters, such as "hospital", or None; got {show(random)}.')
        found = get_kept_columns(data.frame, random, "random=")
        if len(found) != 1:
            raise ValueError(
                f"random takes one column, or None; got {show_some(column.name for column in found) or 'an empty list'}"
                ". For a cluster for each combination of several, join them into one column."
            )
        column, title = found[0], title_of(found[0])
        if column.name == data.patients.column:
            raise ValueError("random names the expected hazard. Name the column of clusters, such as hospitals.")
        refuse_missing(column, title)
        codes, labels, _ = read_levels(column)
        if MEDIAN_CLUSTER in labels:
            raise ValueError(
                f"{title} has the label {show(str(MEDIAN_CLUSTER))}, which is kept for predictions. Rename it."
            )
        if len(labels) == 1:
            raise ValueError(f"{title} has one cluster, so there is no spread between clusters. Leave out random.")
        if len(labels) == len(codes) and data.outcome.weight.max() <= 1:
            raise ValueError(
                f"{title} has another label in every row, so no two patients share an intercept. Name a column of "
                "groups, such as hospitals."
            )
        if len(labels) < _FEW_CLUSTERS:
            warn(
                f"{title} has only {len(labels)} clusters, so their standard deviation is likely to be too low and "
                "intervals too narrow. Use the column as a factor in place of random.",
                UnstableEstimateWarning,
            )
        return cls(pd.Index(labels, name=column.name, tupleize_cols=False), codes)

    def feature(self, outcome: Outcome) -> str:
        """The same for two fits only if they group the patients alike, whatever the names and the labels."""
        checksum = Fingerprint.of(outcome, np.empty((len(self.codes), 0)), strata=self.codes).checksums["strata"]
        return f"a random intercept for {len(self.labels)} clusters (grouping {checksum % 16**8:08x})"


def codes_of(column: pd.Series, labels: pd.Index) -> Integers:
    """For a prediction. A label that is missing, or was not seen in the fit, is a new cluster."""
    codes = match_to_levels(column, [*labels, MEDIAN_CLUSTER])
    return np.where(codes == len(labels), MEDIAN, codes)
