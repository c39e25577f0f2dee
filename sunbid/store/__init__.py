"""Private: a site's SQLite file."""
