"""Private: the daily flow and the backtest, where they run, the service, and notifications.

Start with `daily`, which has the method's steps in order. `daily_runs` and `backtest_runs` decide whether a flow runs
under Prefect, on a cluster or directly. Prefect is only ever loaded in workers, by the modules of `hosted`.
"""
