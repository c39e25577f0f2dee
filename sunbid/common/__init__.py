"""What every package shares: errors, notes, periods, columns, progress and plug-ins."""
