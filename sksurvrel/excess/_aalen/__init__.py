"""Aalen's additive model of the excess hazard."""
