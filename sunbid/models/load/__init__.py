"""Forecasts of a consumer's load."""
