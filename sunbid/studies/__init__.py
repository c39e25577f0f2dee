"""Private: backtest, dispatch, sensitivity, sizing and lifetime."""
