"""Private: forecasts of PV, prices and load, and battery ageing."""
