"""Private: the commands. A module names its help `PANEL`, and has a `command` function that takes the module's name.

Commands that belong together share a module, which lists them by name in `COMMANDS`.
"""
