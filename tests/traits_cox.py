EXEMPT = {
    "AndersenRegression": {
        "test_scikit_survivals_scoring_wrappers": (
            "without a term for age, a multiple of the population's hazard cannot be calibrated to the shared cohort's "
            "additive one; tests/proportional/test_relative.py runs the wrappers with that term"
        )
    }
}
