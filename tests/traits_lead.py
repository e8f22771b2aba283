_BLIND = "expected survival knows nothing of the disease, so it does not rank the groups by their deaths"
EXEMPT = {
    "ExpectedSurvival": dict.fromkeys(
        [
            "test_score_is_scikit_survivals_concordance",
            "test_permutation_importance",
            "test_scikit_survivals_scoring_wrappers",
        ],
        _BLIND,
    )
}
for name in ("ObservedSurvival", "ActuarialSurvival", "SmoothedHazard"):
    EXEMPT[name] = {"check_estimators_empty_data_messages": "one curve for everyone needs no column"}
