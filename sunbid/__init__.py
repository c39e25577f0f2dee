"""Bids, battery control and settlement for a solar plant with a battery."""

__version__ = "1.0.0"
