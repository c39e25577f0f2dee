"""Forecasts of day-ahead and imbalance prices."""
