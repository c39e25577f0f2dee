"""Private: the steps of a live day, between the store and the strategies. None needs a server."""
