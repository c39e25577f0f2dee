"""Private: imbalance rules, charges and the ledger."""
