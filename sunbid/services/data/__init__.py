"""Storing the values of files and feeds, and reading them back as a screened history."""
