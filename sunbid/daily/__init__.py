"""Private: the daily steps on a site's folder. They need no server."""
