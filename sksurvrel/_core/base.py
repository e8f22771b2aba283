"""What every survival estimator has in common."""

from abc import ABC, abstractmethod
from typing import Any

from sksurv.base import SurvivalAnalysisMixin

from sksurvrel._core.concordance import concordance
from sksurvrel._core.outcome import check_outcome
from sksurvrel._core.typing import Floats


class SurvivalMixin(SurvivalAnalysisMixin, ABC):
    """Scores a model by the concordance of its risk scores. It goes before BaseEstimator, or its tags are lost."""

    @abstractmethod
    def predict(self, X: Any) -> Floats:
        """A risk score for each row; higher is worse."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance between `predict` and the observed deaths from any cause.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Patients, with the columns seen in `fit`.
        y : structured array of shape (n_samples,)
            Event indicator, then time.
        sample_weight : array of shape (n_samples,), optional
            A pair of patients counts the product of their weights.

        Returns
        -------
        float
            0.5 for a model that does not discriminate, 1 for a perfect ranking.
        """
        risk = self.predict(X)
        return concordance(check_outcome(y, len(risk), sample_weight), risk)
