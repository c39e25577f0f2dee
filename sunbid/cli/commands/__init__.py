"""Private: one module for each command, named after it, with a `command` function and its help `PANEL`."""
