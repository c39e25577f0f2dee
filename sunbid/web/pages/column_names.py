"""What the desk calls each column of the input files."""

from sunbid.web.pages.plain_names import column_name

__all__ = ["column_name"]
