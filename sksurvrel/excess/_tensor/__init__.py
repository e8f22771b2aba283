"""Penalised tensor products of splines."""
