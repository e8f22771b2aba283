"""Patients beside a reference: another population, or another group of patients."""
