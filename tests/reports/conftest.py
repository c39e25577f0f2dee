"""Fixtures for the tests of pages."""

from tests.reports.pages import browser  # noqa: F401
