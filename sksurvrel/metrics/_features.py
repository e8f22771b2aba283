"""The transformer that lets any model be scored, importable beside the scores."""

from sksurvrel.population import _features

ExpectedSurvivalFeatures = _features.ExpectedSurvivalFeatures
