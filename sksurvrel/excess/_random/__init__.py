"""A normal intercept on the log excess hazard for each cluster, such as a hospital, in any family."""
