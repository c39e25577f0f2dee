"""What any run needs: the clock, the site's lock, and its failures and results as text."""
