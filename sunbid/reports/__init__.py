"""Private: pages, workbooks and the other output files."""
