"""The forecast of PV output. `docs/concepts/forecasts.md` describes the method, and `forecaster.py` runs its steps."""
