"""Private: Prefect flows, each a thin wrapper of plain functions."""
