"""What the shared tests need to know of the boosted model."""

ARGUMENTS = {"BoostedExcessRegression": {"learning_rate": 0.5, "n_iter_no_change": 10, "random_state": 0}}
CHECK_ARGUMENTS = {"BoostedExcessRegression": {"max_iter": 3, "early_stopping": False}}
EXEMPT = {}
