"""Private: the forecast of PV output."""
