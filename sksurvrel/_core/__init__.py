"""Checks, numerical engines and result tables that every estimator shares."""
