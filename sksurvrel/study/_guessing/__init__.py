"""Guessing a study's settings from its files."""
