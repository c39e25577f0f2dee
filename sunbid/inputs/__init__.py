"""Private: file readers and web feeds."""
