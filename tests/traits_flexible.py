"""scikit-learn's checks have a few dozen rows, a few distinct times, and more columns than that can bear."""

CHECK_ARGUMENTS = {
    "SplineExcessRegression": {"df": 1, "ridge": 1.0},
    "RoystonParmarRegression": {"df": 1},
}
