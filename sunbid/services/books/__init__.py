"""A live site's books: plans and settled days to and from the store, and the replay that settles days in order."""
