"""Private: a battery run day by day to the end of its life, and what it earns as an investment."""
