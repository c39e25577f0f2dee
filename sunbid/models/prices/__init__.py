"""Forecasts of day-ahead and imbalance prices. `docs/concepts/forecasts.md` describes the method."""
