"""The parts that the day's page, the month's report and the backtest's report are put together from."""
