"""Private: from the cells of any table to values on UTC periods."""
