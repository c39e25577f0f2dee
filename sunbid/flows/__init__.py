"""Private: daily runs, portfolios and the service. Prefect runs in workers, and only `hosted` imports it."""
