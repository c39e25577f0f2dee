"""The forecast of a consumer's load. `docs/concepts/forecasts.md` describes the method."""
